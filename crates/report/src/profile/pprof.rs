//! Lost time in pprof's format: a gzipped `Profile` message of google/pprof's `profile.proto`.
//!
//! It needs only two of protobuf's wire types, which are less to build than a library for them.

use std::collections::HashMap;
use std::hash::Hash;
use std::io::{self, Write};

use flate2::Compression;
use flate2::write::GzEncoder;

use super::site::function_file_and_line;
use super::stacks::Stacks;
use crate::text::plain;

// The fields of `Profile`. Those of the messages within it are named where they are written.
const SAMPLE_TYPE: u64 = 1;
const SAMPLE: u64 = 2;
const MAPPING: u64 = 3;
const LOCATION: u64 = 4;
const FUNCTION: u64 = 5;
const STRING_TABLE: u64 = 6;
const DURATION_NANOS: u64 = 10;
const DEFAULT_SAMPLE_TYPE: u64 = 14;

/// The same time twice: as the sample type `delay` by waiter, and as `holder_delay` by holder.
pub(super) fn pprof(waiters: &Stacks, holders: &Stacks, elapsed_ns: u64) -> io::Result<Vec<u8>> {
    let mut strings = Numbered::default();
    // Strings count from 0, which must be the empty one.
    let mut string = |text: &str| strings.number(plain(text)) - 1;
    string("");
    let (mut profile, mut calls) = (Message::default(), Numbered::default());
    for name in ["delay", "holder_delay"] {
        // type, unit
        profile.message(SAMPLE_TYPE, &[(1, string(name)), (2, string("nanoseconds"))]);
    }
    for (stacks, [by_waiter, by_holder]) in [(waiters, [1, 0]), (holders, [0, 1])] {
        for (path, ns) in stacks {
            let mut sample = Message::default();
            // location_id, innermost first; value
            sample.packed(1, path.iter().rev().map(|&call| calls.number(call)));
            sample.packed(2, [by_waiter * ns, by_holder * ns]);
            profile.bytes(SAMPLE, &sample.0);
        }
    }
    // id, has_functions, has_filenames, has_line_numbers: so that pprof looks for no executable.
    profile.message(MAPPING, &[(1, 1), (7, 1), (8, 1), (9, 1)]);
    let mut functions = Numbered::default();
    for (id, call) in (1..).zip(calls.in_order) {
        let (name, file, line) = function_file_and_line(call);
        // id, mapping_id; line, with its function_id and line
        let mut location = Message::of(&[(1, id), (2, 1)]);
        location.message(4, &[(1, functions.number((name, file))), (2, line)]);
        profile.bytes(LOCATION, &location.0);
    }
    for (id, (name, file)) in (1..).zip(functions.in_order) {
        // id, name, filename
        profile.message(FUNCTION, &[(1, id), (2, string(name)), (4, string(file))]);
    }
    profile.number(DURATION_NANOS, elapsed_ns);
    profile.number(DEFAULT_SAMPLE_TYPE, string("delay"));
    strings.in_order.iter().for_each(|text| profile.bytes(STRING_TABLE, text.as_bytes()));

    let mut gzip = GzEncoder::new(vec![], Compression::default());
    gzip.write_all(&profile.0)?;
    gzip.finish()
}

/// Distinct values, numbered from 1 as they first come.
#[derive(Default)]
struct Numbered<T> {
    in_order: Vec<T>,
    numbers: HashMap<T, u64>,
}

impl<T: Clone + Eq + Hash> Numbered<T> {
    fn number(&mut self, value: T) -> u64 {
        *self.numbers.entry(value).or_insert_with_key(|value| {
            self.in_order.push(value.clone());
            self.in_order.len() as u64
        })
    }
}

/// A protobuf message, as far as it has been written.
#[derive(Default)]
struct Message(Vec<u8>);

impl Message {
    /// From fields with their numbers.
    fn of(numbers: &[(u64, u64)]) -> Self {
        let mut message = Self::default();
        numbers.iter().for_each(|&(field, value)| message.number(field, value));
        message
    }

    fn varint(&mut self, value: u64) {
        // pprof's numbers are signed, and a larger one would turn negative.
        let mut rest = value.min(i64::MAX as u64);
        while rest >= 0x80 {
            self.0.push(rest as u8 | 0x80);
            rest >>= 7;
        }
        self.0.push(rest as u8);
    }

    fn number(&mut self, field: u64, value: u64) {
        self.varint(field << 3);
        self.varint(value);
    }

    fn bytes(&mut self, field: u64, bytes: &[u8]) {
        self.varint(field << 3 | 2);
        self.varint(bytes.len() as u64);
        self.0.extend(bytes);
    }

    fn message(&mut self, field: u64, numbers: &[(u64, u64)]) {
        self.bytes(field, &Self::of(numbers).0);
    }

    fn packed(&mut self, field: u64, values: impl IntoIterator<Item = u64>) {
        let mut packed = Self::default();
        values.into_iter().for_each(|value| packed.varint(value));
        self.bytes(field, &packed.0);
    }
}
