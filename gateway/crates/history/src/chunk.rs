//! Points of one tag, packed. Ticks and numbers are columns for pco. The few points that differ from the one before
//! them in anything else are kept whole, as a run.

use model::Value;
use pco::ChunkConfig;
use pco::standalone::{simple_compress, simple_decompress};

use crate::bytes::{
    from_decimal, put_block, put_number, sealed, take_block, take_number, to_decimal, unsealed,
};
use crate::point::Point;
use crate::run;

/// Of one chunk. A look at one moment has to unpack them all.
pub const MOST_POINTS: usize = 4096;
/// With fewer, the columns' headers take more than they save.
const FEWEST_PACKED: usize = 24;
const MOST_PLACES: u8 = 6;

/// The first byte.
const RUN: u8 = 0;
const FLOATS: u8 = 1;
/// Plus the number of decimal places. Whole numbers pack far better than the nearest binary fractions.
const DECIMALS: u8 = 2;

pub fn pack(points: &[Point]) -> Vec<u8> {
    sealed(columns(points).unwrap_or_else(|| {
        let mut bytes = vec![RUN];
        run::encode(points.iter(), &mut bytes);
        bytes
    }))
}

fn columns(points: &[Point]) -> Option<Vec<u8>> {
    if points.len() < FEWEST_PACKED || points.iter().any(|point| matches!(point.value, Some(Value::Text(_))))
    {
        return None;
    }
    let config = ChunkConfig::default().with_compression_level(4);
    let ticks: Vec<i64> = points.iter().map(|point| point.tick).collect();
    let numbers: Vec<f64> =
        points.iter().map(|point| point.value.as_ref().map_or(0.0, Value::number)).collect();
    let decimals = (0..=MOST_PLACES).find_map(|places| {
        Some((
            places,
            numbers.iter().map(|&number| to_decimal(number, places)).collect::<Option<Vec<i64>>>()?,
        ))
    });
    let mut bytes = vec![decimals.as_ref().map_or(FLOATS, |(places, _)| DECIMALS + places)];
    put_block(&mut bytes, &simple_compress(&ticks, &config).ok()?);
    let values = match decimals {
        Some((_, scaled)) => simple_compress(&scaled, &config),
        None => simple_compress(&numbers, &config),
    };
    put_block(&mut bytes, &values.ok()?);

    let kind = |point: &Point| point.value.as_ref().map(std::mem::discriminant);
    let is_like = |one: &Point, next: &Point| kind(one) == kind(next) && one.mark == next.mark;
    let mut firsts = Vec::new();
    run::encode(points.chunk_by(is_like).map(|alike| &alike[0]), &mut firsts);
    put_block(&mut bytes, &firsts);
    for alike in points.chunk_by(is_like) {
        put_number(&mut bytes, alike.len() as u64);
    }
    Some(bytes)
}

/// `None` if it is damaged.
pub fn unpack(sealed: &[u8]) -> Option<Vec<Point>> {
    let (&form, mut bytes) = unsealed(sealed)?.split_first()?;
    let mut firsts = Vec::new();
    if form == RUN {
        return run::decode(bytes, &mut firsts).map(|()| firsts);
    }
    let ticks: Vec<i64> = simple_decompress(take_block(&mut bytes)?).ok()?;
    let values = take_block(&mut bytes)?;
    let numbers: Vec<f64> = match form {
        FLOATS => simple_decompress(values).ok()?,
        _ => simple_decompress(values)
            .ok()?
            .into_iter()
            .map(|scaled| from_decimal(scaled, form - DECIMALS))
            .collect(),
    };
    run::decode(take_block(&mut bytes)?, &mut firsts)?;
    let (mut points, mut rows) = (Vec::with_capacity(ticks.len()), ticks.into_iter().zip(numbers));
    for first in firsts {
        for (tick, number) in rows.by_ref().take(usize::try_from(take_number(&mut bytes)?).ok()?) {
            let like = |first: &Value| {
                if let Value::Bool(_) = first { Value::Bool(number != 0.0) } else { Value::Number(number) }
            };
            points.push(Point { tick, value: first.value.as_ref().map(like), mark: first.mark.clone() });
        }
    }
    Some(points)
}
