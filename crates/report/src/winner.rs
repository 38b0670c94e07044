//! Who won a workload.

use lockbench_verdict::{Ranking, Standing};

/// The contenders that no other clearly beats, in the main hop class.
pub(crate) struct Verdict<'a> {
    /// The fastest of them.
    pub leader: &'a Standing<'a>,
    /// The rest of them.
    pub tied: Vec<&'a Standing<'a>>,
    /// All that were ranked, the leader first.
    pub field: Vec<&'a Standing<'a>>,
    /// Those that worked but could not be ranked against the leader, and so might beat it.
    pub unranked: Vec<&'a Standing<'a>>,
}

impl<'a> Verdict<'a> {
    /// The verdict, or why there is none.
    pub(crate) fn of(ranking: &'a Ranking<'a>) -> Result<Self, &'static str> {
        let (mut field, mut unranked) = (vec![], vec![]);
        for (class, standing) in ranking.standings().filter(|(_, it)| !it.baseline) {
            if class == 0 && standing.rank.is_some() { &mut field } else { &mut unranked }
                .push(standing);
        }
        match (field.len(), unranked.len()) {
            (0, 0) if ranking.classes.is_empty() => Err("no lock gave figures"),
            (0, 0) => Err("only specimens gave figures"),
            (0 | 1, 1..) => Err("too few repeats at like hops"),
            _ => {
                let unbeaten = |it: &&Standing| it.rank.is_some_and(|rank| rank.best == 1);
                let tied = field[1..].iter().copied().filter(unbeaten).collect();
                Ok(Self { leader: field[0], tied, field, unranked })
            }
        }
    }
}
