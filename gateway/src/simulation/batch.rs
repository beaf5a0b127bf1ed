//! Many seeds, and what they come to.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::oracle::Rule;
use super::shrink::shrink;
use super::story::{self, Diary};
use super::{random, run};

#[derive(Default)]
pub struct Batch {
    seeds: u32,
    /// Of all threads together.
    time: Duration,
    /// The seeds that break each rule. A life ends at its first breach.
    broken: BTreeMap<Rule, Vec<u64>>,
    /// How many seeds have put each rule to the test.
    exercised: BTreeMap<Rule, u64>,
}

impl Batch {
    pub fn run(seeds: Range<u64>, threads: u64) -> Self {
        let (seeds, batch) = (Mutex::new(seeds), Mutex::new(Self::default()));
        let next = || seeds.lock().next();
        std::thread::scope(|scope| {
            for _ in 0..threads {
                scope.spawn(|| {
                    while let Some(seed) = next() {
                        let began = Instant::now();
                        let verdict = run::live(&random::life(seed), &mut Diary::closed());
                        let batch = &mut *batch.lock();
                        batch.seeds += 1;
                        batch.time += began.elapsed();
                        for rule in verdict.exercised() {
                            *batch.exercised.entry(rule).or_default() += 1;
                        }
                        if let Some(breach) = verdict.breach {
                            batch.broken.entry(breach.rule).or_default().push(seed);
                        }
                    }
                });
            }
        });
        let mut batch = batch.into_inner();
        for seeds in batch.broken.values_mut() {
            seeds.sort_unstable();
        }
        batch
    }

    pub fn failures(&self) -> usize {
        self.broken.values().map(Vec::len).sum()
    }

    pub fn unexercised(&self) -> Vec<Rule> {
        Rule::all().filter(|rule| !self.exercised.contains_key(rule)).collect()
    }

    pub fn table(&self) -> String {
        let mut table = format!("{} seeds, {:.1?} each\n", self.seeds, self.time / self.seeds.max(1));
        table += &format!("{:16}{:>10}{:>8}  first seeds\n", "rule", "exercised", "broken");
        for rule in Rule::all() {
            let exercised = self.exercised.get(&rule).unwrap_or(&0);
            let broken = self.broken.get(&rule).map_or(&[][..], Vec::as_slice);
            let first: Vec<String> = broken.iter().take(8).map(u64::to_string).collect();
            table +=
                &format!("{:16}{exercised:10}{:8}  {}\n", format!("{rule:?}"), broken.len(), first.join(" "));
        }
        table
    }

    /// Of the first seeds that break each rule, shrunk.
    pub fn stories(&self, for_each_rule: usize) -> String {
        let mut stories = String::new();
        for (&rule, seeds) in &self.broken {
            for &seed in seeds.iter().take(for_each_rule) {
                stories += &format!("==== Seed {seed}\n{}\n", story::tell(&shrink(random::life(seed), rule)));
            }
        }
        stories
    }
}
