//! HotSpot's compressed numbers, and the line tables that are made of them.

/// How a number is spread over one to five bytes.
#[derive(Clone, Copy)]
pub(super) struct Encoding {
    /// From JDK 20 on, one is added to each byte, so that none is zero.
    pub avoids_zero: bool,
}

impl Encoding {
    pub(super) fn unsigned(self, bytes: &mut impl Iterator<Item = u8>) -> Option<u32> {
        let mut sum = 0_u32;
        for index in 0..5 {
            let byte = bytes.next()?;
            let digit = u32::from(byte.checked_sub(self.avoids_zero.into())?);
            sum = sum.wrapping_add(digit << (6 * index));
            if byte < 192 {
                break;
            }
        }
        Some(sum)
    }

    fn signed(self, bytes: &mut impl Iterator<Item = u8>) -> Option<i32> {
        self.unsigned(bytes).map(|number| (number >> 1) as i32 ^ -((number & 1) as i32))
    }

    /// Each line's first bytecode index and its number, in no certain order.
    pub(super) fn lines(self, mut bytes: impl Iterator<Item = u8>) -> Option<Vec<(u16, u16)>> {
        let (mut index, mut line) = (0_u16, 0_u16);
        let mut lines = Vec::new();
        while lines.len() <= usize::from(u16::MAX) {
            let (indices_on, lines_on) = match bytes.next()? {
                0 => return Some(lines),
                0xff => (self.signed(&mut bytes)?, self.signed(&mut bytes)?),
                byte => (i32::from(byte >> 3), i32::from(byte & 7)),
            };
            index = i32::from(index).checked_add(indices_on)?.try_into().ok()?;
            line = i32::from(line).checked_add(lines_on)?.try_into().ok()?;
            lines.push((index, line));
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const OLD: Encoding = Encoding { avoids_zero: false };
    const NEW: Encoding = Encoding { avoids_zero: true };

    #[test]
    fn both_encodings_give_the_same_lines() {
        let lines = Some(vec![(0, 100), (4, 101), (9, 99)]);
        assert_eq!(OLD.lines([0xff, 0, 200, 0, 0x21, 0xff, 10, 3, 0].into_iter()), lines);
        assert_eq!(NEW.lines([0xff, 1, 201, 1, 0x21, 0xff, 11, 4, 0].into_iter()), lines);
    }

    #[test]
    fn a_table_that_is_cut_short_negative_or_endless_has_no_lines() {
        assert_eq!(OLD.lines([0x21].into_iter()), None);
        assert_eq!(OLD.lines([0xff, 0, 1, 0].into_iter()), None);
        assert_eq!(OLD.lines([0xff, 0, 0].into_iter().cycle()), None);
    }
}
