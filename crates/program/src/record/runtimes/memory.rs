//! Typed reads of another process's memory. Addresses may be garbage, so sums of them wrap.

/// The memory of a live process.
pub(crate) trait Memory {
    /// Fills all of `into`, or returns false.
    fn read(&self, address: u64, into: &mut [u8]) -> bool;
}

/// No table or string that is read is longer, unless its length is garbage.
const MAX_READ: u64 = 1 << 20;
const PAGE: u64 = 4096;

/// A copy of a structure, so that its fields cost one system call together.
pub(super) struct Bytes(pub Vec<u8>);

impl Bytes {
    pub(super) fn u8(&self, offset: u64) -> Option<u8> {
        array(&self.0, offset).map(u8::from_le_bytes)
    }

    pub(super) fn u16(&self, offset: u64) -> Option<u64> {
        array(&self.0, offset).map(u16::from_le_bytes).map(u64::from)
    }

    pub(super) fn u32(&self, offset: u64) -> Option<u64> {
        array(&self.0, offset).map(u32::from_le_bytes).map(u64::from)
    }

    pub(super) fn u64(&self, offset: u64) -> Option<u64> {
        array(&self.0, offset).map(u64::from_le_bytes)
    }
}

pub(super) fn array<const N: usize>(bytes: &[u8], offset: u64) -> Option<[u8; N]> {
    bytes.get(usize::try_from(offset).ok()?..)?.first_chunk().copied()
}

impl dyn Memory + '_ {
    pub(super) fn bytes(&self, base: u64, offset: u64, length: u64) -> Option<Bytes> {
        if base == 0 || length > MAX_READ {
            return None;
        }
        let mut bytes = vec![0; length as usize];
        (length == 0 || self.read(base.wrapping_add(offset), &mut bytes)).then_some(Bytes(bytes))
    }

    /// At least one byte and at most `length`, stopping where the next page may be unmapped.
    pub(super) fn bytes_in_page(&self, address: u64, length: u64) -> Option<Bytes> {
        self.bytes(address, 0, length.min(PAGE - address % PAGE))
    }

    /// Reads bytes in order, for data whose length is not known before its end is seen.
    pub(super) fn stream(&self, mut address: u64) -> impl Iterator<Item = u8> {
        let chunks = std::iter::from_fn(move || {
            let chunk = self.bytes_in_page(address, 128)?.0;
            address = address.wrapping_add(chunk.len() as u64);
            Some(chunk)
        });
        chunks.flatten().take(MAX_READ as usize)
    }

    /// The items of a linked list. It may never end.
    pub(super) fn linked(&self, first: Option<u64>, next: u64) -> impl Iterator<Item = u64> {
        std::iter::successors(first, move |&item| self.u64(item, next))
            .take_while(|&item| item != 0)
    }

    pub(super) fn c_string(&self, address: u64) -> Option<String> {
        let bytes: Vec<u8> = self.stream(address).take(256).take_while(|&byte| byte != 0).collect();
        printable(String::from_utf8(bytes).ok()?)
    }

    pub(super) fn u16(&self, base: u64, offset: u64) -> Option<u64> {
        self.bytes(base, offset, 2)?.u16(0)
    }

    pub(super) fn u32(&self, base: u64, offset: u64) -> Option<u64> {
        self.bytes(base, offset, 4)?.u32(0)
    }

    pub(super) fn u64(&self, base: u64, offset: u64) -> Option<u64> {
        self.bytes(base, offset, 8)?.u64(0)
    }
}

/// The text, if it could be a name.
pub(super) fn printable(text: String) -> Option<String> {
    (!text.is_empty() && !text.chars().any(char::is_control)).then_some(text)
}

/// Memory that starts at address zero.
#[cfg(test)]
impl Memory for Vec<u8> {
    fn read(&self, address: u64, into: &mut [u8]) -> bool {
        let bytes = self.get(address as usize..).and_then(|rest| rest.get(..into.len()));
        bytes.map(|bytes| into.copy_from_slice(bytes)).is_some()
    }
}

/// Memory that is different at each read, and mostly holds numbers small enough to pass checks.
#[cfg(test)]
pub(super) struct Garbage(pub std::cell::RefCell<fastrand::Rng>);

#[cfg(test)]
impl Memory for Garbage {
    fn read(&self, _: u64, into: &mut [u8]) -> bool {
        let mut random = self.0.borrow_mut();
        for chunk in into.chunks_mut(8) {
            let word = [0, 1, random.u64(..128), random.u64(..), u64::MAX][random.usize(..5)];
            chunk.copy_from_slice(&word.to_le_bytes()[..chunk.len()]);
        }
        random.u8(..) != 0
    }
}
