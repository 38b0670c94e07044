//! Output that programs print, and the figure that a person would read in it.

use super::*;

const MANUALS: &str = r"([\d.]+) ops/sec";
const ANY: &str = r"(\S+) ops";
const LABELLED: &str = r"rate: ([\d.]+)";

fn output(bytes: impl AsRef<[u8]>) -> Streams {
    Streams { out: Output { bytes: bytes.as_ref().into(), is_cut: false }, ..Streams::default() }
}

fn take(pattern: &str, bytes: impl AsRef<[u8]>) -> Result<f64, String> {
    Figure::new(pattern, false).unwrap().take_from(&output(bytes))
}

#[test]
fn the_whole_of_the_last_number_is_read() {
    for (pattern, text, figure) in [
        (ANY, "5 ops\n1,234.5 ops\n", 1234.5),
        (ANY, "12,345,678 ops", 12_345_678.0),
        (ANY, "+1'250_ ops\n1'250'000 ops", 1_250_000.0),
        (ANY, "+4.1M ops", 4_100_000.0),
        (r"^\d+e\d$", "x\r\n2e3\r\n", 2000.0),
        (r"([\d ]+) ops", "rate 1 250 000 ops", 1_250_000.0),
        (MANUALS, "1.25e+06 ops/sec", 1_250_000.0),
        (MANUALS, "2.5E-3 ops/sec", 0.0025),
        (MANUALS, "1.e3 ops/sec", 1000.0),
        (MANUALS, "0.125D+04 ops/sec", 1250.0),
        (MANUALS, "running...125 ops/sec", 125.0),
        (MANUALS, "12:30:45 250 ops/sec", 250.0),
        (MANUALS, "run-7 ops/sec", 7.0),
        (MANUALS, "threads 4 1250 ops/sec, 1.5k keys", 1250.0),
        (MANUALS, "100 ops/sec\r200 ops/sec\r", 200.0),
        (MANUALS, "9 ops/sec\n\x1b[1;32m1250\x1b(B\x1b[m\x1b[K ops/sec", 1250.0),
        (MANUALS, "100\x1b[1G200 ops/sec", 200.0),
        (MANUALS, "100\x08\x08\x08200 ops/sec\x1b]0;5 ops/sec\x07", 200.0),
        (r"\x1b\[1m(\d+)", "\x1b[1m42\x1b[0m", 42.0),
        (r"(\d+) ops", "12.5 ops", 12.5),
        (r"(\d+) ops", "rate .5 ops", 0.5),
        (r".*(\d+) ops", "1250 ops", 1250.0),
        (r"rate: (\d+)", "rate: 1.25e6", 1_250_000.0),
        (LABELLED, "rate: 12.5.", 12.5),
        (LABELLED, "rate: 1.2k ops", 1200.0),
        (LABELLED, "rate: 1.5 million", 1_500_000.0),
        (LABELLED, "rate: 2Ki/s", 2048.0),
        (LABELLED, "rate: 500 T=4", 500.0),
        (LABELLED, "rate: 1.2 MB/s", 1.2),
        (r"([\d.]+)[kM]? ops", "1.2M ops", 1_200_000.0),
        (r"([\d.]+)M ops", "1.2M ops", 1.2),
        (r"^mcs,\d+,(\d+),", "mcs,4,250,300", 250.0),
        (r"^\d+ (\d+) ops", "4 250 ops", 250.0),
        (r"(\d+)$", "mcs,4,1250", 1250.0),
        (r"(\d+)$", "mcs,4,125", 125.0),
        (r"(\d+)$", "16,4,1250", 1250.0),
        (r"rate,(\d+)", "rate,1250,3", 1250.0),
        (r"rate,(\d+),", "rate,125,300", 125.0),
        (MANUALS, "run 1:1250 ops/sec", 1250.0),
        (MANUALS, "threads 2 125 ops/sec", 125.0),
        (MANUALS, "0.5,12.5 ops/sec", 12.5),
        (r"([\d.]+) ± \d+ ops", "1250 ± 30 ops", 1250.0),
        (r"± (\d+)", "1250 ± 30 ops", 30.0),
        (r"took ([\d.]+)", "took 5 s, 3 ms each", 5.0),
        (r"took 0m ([\d.]+)s", "took 0m 5s", 5.0),
        (r"(\d+)s", "5s\n4 sockets", 5.0),
        (r"real\s0m([\d.]+)s", "real\t0m1.250s", 1.25),
    ] {
        assert_eq!(take(pattern, text), Ok(figure), "{pattern} {text:?}");
    }
    assert_eq!(take(MANUALS, b"caf\xe9 \xff1250 ops/sec\xc3"), Ok(1250.0));
}

#[test]
fn a_number_that_is_in_doubt_is_refused() {
    for (pattern, texts, why) in [
        (ANY, &["1,5 ops", "0,125 ops", "1234,567 ops", "1.234,5 ops"][..], "comma"),
        (ANY, &["0 ops", "inf ops", "many ops", ",125 ops", "5x ops", "1e999 ops"], "above 0"),
        (MANUALS, &["-5 ops/sec", "rate=-1.5e3 ops/sec", "\u{2212}5 ops/sec"], "minus"),
        (MANUALS, &["1,250,000 ops/sec", "12,5 ops/sec", "1 050 ops/sec"], "only part"),
        (MANUALS, &["1\u{202f}250 ops/sec", "1_250 ops/sec", "0x1F40 ops/sec"], "only part"),
        (MANUALS, &["1.250.000 ops/sec"], "one number"),
        (MANUALS, &["avg.125 ops/sec"], "decimal point"),
        (MANUALS, &["9 ops/sec\n1.2M ops/sec", "9 ops/sec\r1.2 Mops/sec"], "the form"),
        (MANUALS, &["9 ops/sec\ninf ops/sec", "1.2k ops/sec"], "the form"),
        (r"rate: ([\d.]+) ops", &["rate: 9 ops\nrate: 1e+06 ops", "rate: -3 ops"], "the form"),
        (
            LABELLED,
            &["rate: 1,250", "rate: 1,25,000", "rate: 1.2 x 10^6", "rate: 0x1F"],
            "only part",
        ),
        (r"([\d.]+)s", &["1m23.4s", "1:23.4s"], "only part"),
        (
            MANUALS,
            &["9 ops/sec\ntotal 1.25 million ops/sec", "9 ops/sec\n1.25B ops/sec"],
            "the form",
        ),
        (MANUALS, &["9 ops/sec\n1.25m ops/sec", "9 ops/sec\n1250  ops/sec"], "the form"),
        (r"is (\d+) ops", &["is 9 ops\nis 12 ± 3 ops", "is 9 ops\nis  12 ops"], "the form"),
        (MANUALS, &["1250 ± 30 ops/sec", "1250 +/- 30 ops/sec", "1250+-30 ops/sec"], "spread"),
        (MANUALS, &["0x1p+20 ops/sec", "0x1.8p20 ops/sec", "0X1.AP-2 ops/sec"], "only part"),
        (r"took ([\d.]+)", &["took 1m 5s", "took 1 min 5 s", "took 1 hour, 2 minutes"], "units"),
        (r"([\d.]+)s$", &["took 1m 5s", "took 2 h 5.5s"], "units"),
        (ANY, &["none"], "nothing in its output"),
    ] {
        for text in texts {
            let taken = take(pattern, text);
            assert!(taken.as_ref().is_err_and(|it| it.contains(why)), "{text:?}: {taken:?}");
        }
    }
    assert!(take(MANUALS, b"1\xa0250 ops/sec").unwrap_err().contains("only part"));
    assert!(Figure::new("(", false).is_err());
}

#[test]
fn runs_must_agree_on_the_unit() {
    for (first, later, agree) in [
        ("900 ms", "1.2 s", false),
        ("900 Kops/s", "1.2 Mops/s", false),
        ("900 ops/s", "1.2 kops/s", false),
        ("50 seconds", "1.2 minutes", false),
        ("900M", "1.2B", false),
        ("900 ops", "1.2k ops", true),
        ("2 seconds", "1 second", true),
        ("5 under mcs", "6 with ttas", true),
    ] {
        let figure = Figure::new(LABELLED, false).unwrap();
        figure.take_from(&output(format!("rate: {first}"))).unwrap();
        let taken = figure.take_from(&output(format!("rate: {later}")));
        assert_eq!(taken.is_ok(), agree, "{later}: {taken:?}");
    }
}

#[test]
fn a_figure_is_found_far_from_the_end_and_one_that_was_dropped_is_missed_aloud() {
    let after = "\n".repeat(FIRST_SEARCHED_BYTES - "250 ops/sec".len());
    assert_eq!(take(MANUALS, format!("1250 ops/sec{after}")), Ok(1250.0));
    assert_eq!(take(MANUALS, ".".repeat(FIRST_SEARCHED_BYTES) + " 5 ops/sec"), Ok(5.0));
    let mut cut = output("done");
    cut.out.is_cut = true;
    let why = Figure::new(MANUALS, false).unwrap().take_from(&cut).unwrap_err();
    assert!(why.contains("all that lockbench keeps"), "{why}");
}

#[test]
fn no_text_makes_it_panic() {
    let pieces =
        ["1", "250", ".", ",", " ", "e", "-", "k", "é", "\u{a0}", "\x1b", "[", "\n", " ops"];
    let mut rng = fastrand::Rng::with_seed(1);
    for pattern in [ANY, r"(\d*)", r"(.+)", r"([\d.]+).? ops"] {
        let figure = Figure::new(pattern, false).unwrap();
        for _ in 0..500 {
            let text = String::from_iter((0..8).map(|_| pieces[rng.usize(..pieces.len())]));
            let taken = figure.take_from(&output(&text));
            assert!(taken.is_err() || taken.is_ok_and(|it| it > 0.0), "{text:?}");
        }
    }
}
