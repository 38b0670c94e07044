//! A 32-bit shared library with nothing in it. A 32-bit child is given this, since its loader would
//! complain of the real one on the child's standard error.

/// The file, for this processor's 32-bit mode.
pub(crate) fn empty_32_bit_library() -> Vec<u8> {
    const SHARED_OBJECT: u32 = 3;
    const READ_WRITE: u32 = 6;
    const SEGMENTS_AT: u32 = 52;
    const DYNAMIC_AT: u32 = SEGMENTS_AT + 3 * 32;
    const HASH_AT: u32 = DYNAMIC_AT + 6 * 8;
    const ZEROS_AT: u32 = HASH_AT + 4 * 4;
    const END: u32 = ZEROS_AT + 16;
    // The 386, or Arm with version 5 of its ABI.
    let (machine, flags) = if cfg!(target_arch = "x86_64") { (3, 0) } else { (40, 5 << 24) };
    let halves = |low: u32, high: u32| low | high << 16;
    let segment =
        |kind, start, bytes, align| [kind, start, start, start, bytes, bytes, READ_WRITE, align];
    let parts: [&[u32]; 9] = [
        // 32 bits, little-endian, version 1.
        &[u32::from_le_bytes(*b"\x7fELF"), 0x01_01_01, 0, 0],
        &[halves(SHARED_OBJECT, machine), 1, 0, SEGMENTS_AT, 0, flags],
        &[halves(SEGMENTS_AT, 32), halves(3, 40), 0],
        // All of the file; its dynamic section; and a stack that need not be executable.
        &segment(1, 0, END, 1 << 16),
        &segment(2, DYNAMIC_AT, HASH_AT - DYNAMIC_AT, 4),
        &segment(0x6474_e551, 0, 0, 16),
        // The hash table, the strings and their size, and the symbols and the size of one.
        &[4, HASH_AT, 5, ZEROS_AT, 10, 1, 6, ZEROS_AT, 11, 16, 0, 0],
        // One empty bucket, and the null symbol.
        &[1, 1, 0, 0],
        &[0; 4],
    ];
    parts.concat().into_iter().flat_map(u32::to_le_bytes).collect()
}
