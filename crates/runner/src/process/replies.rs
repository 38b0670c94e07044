//! Finding a child's replies among whatever else it prints, in bounded memory.

use super::{REPLY_MARK, Reply};

/// Far more than the trial of the most threads takes.
const LONGEST_REPLY: usize = 64 << 20;
/// How much else may come between two replies. Signs of life alone would take most of a day.
const MOST_CHATTER: usize = 4 << 20;

#[derive(Default)]
pub(super) struct Replies {
    unread: Vec<u8>,
    /// How much of that is known to hold no line's end.
    searched: usize,
    chatter: usize,
}

impl Replies {
    pub(super) fn add(&mut self, bytes: &[u8]) {
        self.unread.extend_from_slice(bytes);
    }

    /// Counts what the child has printed on another stream.
    pub(super) fn add_chatter(&mut self, bytes: usize) {
        self.chatter += bytes;
    }

    /// The next whole reply that has come.
    pub(super) fn take(&mut self) -> Option<serde_json::Result<Reply>> {
        let (mut start, mut reply) = (0, None);
        while reply.is_none() {
            let Some(more) = self.unread[self.searched..].iter().position(|&it| it == b'\n') else {
                self.searched = self.unread.len();
                break;
            };
            self.searched += more + 1;
            let line = &self.unread[start..self.searched];
            reply = line.strip_prefix(REPLY_MARK.as_bytes()).map(serde_json::from_slice);
            self.chatter = match reply {
                None | Some(Ok(Reply::StillGoing)) => self.chatter + line.len(),
                Some(_) => 0,
            };
            start = self.searched;
        }
        self.unread.drain(..start);
        self.searched -= start;
        reply
    }

    /// Whether so much has come with no reply that none is to be expected.
    pub(super) fn is_flooded(&self) -> bool {
        match self.unread.starts_with(REPLY_MARK.as_bytes()) {
            true => self.chatter > MOST_CHATTER || self.unread.len() > LONGEST_REPLY,
            false => self.chatter + self.unread.len() > MOST_CHATTER,
        }
    }
}

#[test]
fn a_reply_is_found_however_it_is_cut_and_resets_the_count_of_chatter() {
    let chatter = "x".repeat(MOST_CHATTER - 100);
    let mut replies = Replies::default();
    for _ in 0..2 {
        replies.add(chatter.as_bytes());
        for byte in format!("\n{REPLY_MARK}{{\"HarnessFailed\":\"why\"}}").bytes() {
            replies.add(&[byte]);
            assert!(replies.take().is_none() && !replies.is_flooded());
        }
        replies.add(b"\nmore");
        assert!(matches!(replies.take(), Some(Ok(Reply::HarnessFailed(why))) if why == "why"));
    }
    replies.add(chatter.as_bytes());
    replies.add_chatter(100);
    assert!(replies.take().is_none() && replies.is_flooded());
}
