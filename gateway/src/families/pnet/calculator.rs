//! A soft PD 3120's program: assignments over its variables, in place of the bytecode that is not public.

use model::Value;
use model::expr::Expression;
use model::words::{closest, quoted};
use pnet::pd3120::variables;
use pnet::{Role, SoftModule, Variable};
use reader::form::{Flag, Form, Given, List, Map, Text};
use reader::{Item, Shape, all};

use super::points;

const MOST_ASSIGNMENTS: usize = 200;

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Assignment {
    pub target: usize,
    pub expression: Expression,
    /// It has a sum or a difference, which tells a count from a latch.
    pub adds: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Calculator {
    pub assignments: Vec<Assignment>,
    pub autostarts: bool,
}

/// `target = expression` or `target: expression`, read as those two texts.
pub(super) struct Line;

impl Line {
    const AS_KEY: Map<Text, Text> = Map(Text, Text);
}

impl Form for Line {
    type Value<'a> = (&'a str, &'a str);

    fn read<'a>(&'a self, item: Item<'a>) -> Option<Self::Value<'a>> {
        let parts = if !item.is_map() {
            Text.read(item)?.split_once('=').map(|(target, text)| (target.trim_end_matches(':'), text))
        } else if let [(target, text)] = Self::AS_KEY.read(item)?[..] {
            Some((target.read()?, text.read()?))
        } else {
            None
        };
        parts.or_else(|| item.expected("one assignment, such as `ch1.out = ch2.in and not ch3.in`"))
    }

    fn shape(&self) -> Shape {
        Shape::Either(vec![Text.shape(), Self::AS_KEY.shape()])
    }
}

impl Calculator {
    pub fn read(list: Given<'_, List<Line>>, autostart: Option<Given<'_, Flag>>) -> Option<Self> {
        let (lines, variables) = (list.read()?, variables());
        if lines.len() > MOST_ASSIGNMENTS {
            return list.fail(format!("a calculator has at most {MOST_ASSIGNMENTS} assignments"));
        }
        let assignment = |line: Given<'_, Line>| {
            let (target, text) = line.read()?;
            line.check(Assignment::compile(target.trim(), text.trim(), &variables))
        };
        let autostarts = autostart.and_then(Given::read).unwrap_or(true);
        Some(Self { assignments: all(lines.into_iter().map(assignment))?, autostarts })
    }

    /// The most passes that a change needs to reach every target.
    pub fn passes(&self) -> usize {
        let reads_later = |&(index, assignment): &(usize, &Assignment)| {
            self.assignments[index..]
                .iter()
                .any(|later| assignment.expression.inputs().contains(&later.target))
        };
        1 + self.assignments.iter().enumerate().filter(reads_later).count()
    }
}

impl Assignment {
    fn compile(name: &str, text: &str, variables: &[Variable]) -> Result<Self, String> {
        let resolve = |name: &str| match variables.iter().position(|variable| variable.name == name) {
            Some(point) => Ok((point, points::kind(variables[point].kind))),
            None => {
                let near = closest(name, variables.iter().map(|variable| variable.name.as_str()));
                let fix = near.map_or(
                    "they are named as its tags are, such as ch1.in or data.real_a".to_owned(),
                    |near| format!("did you mean {near}?"),
                );
                Err(format!("the module has no variable {}; {fix}", quoted(name)))
            }
        };
        let (target, kind) = resolve(name)?;
        let expression = Expression::compile(text, &resolve)
            .map_err(|error| format!("in the expression for {name}: {error}"))?;
        if variables[target].role == Role::Read {
            Err(format!("{name} is read-only"))
        } else if !kind.is_like(expression.kind()) {
            Err(format!("{name} is of type {kind}, and this gives a {}", expression.kind()))
        } else {
            Ok(Self { target, expression, adds: text.contains(['+', '-']) })
        }
    }

    /// `Err` says why the target keeps its value.
    pub fn run(&self, module: &mut SoftModule, variables: &[Variable]) -> Result<(), String> {
        let target = &variables[self.target];
        let result = self.expression.evaluate(&|point| read(module, &variables[point]))?;
        let value = points::kind(target.kind).convert(&result)?;
        let datum = points::datum(&value);
        if !target.kind.holds(&datum) {
            return Err(format!("{result} does not fit a {:?}", target.kind));
        }
        if read(module, target) != value {
            module.set(target, &datum)?;
        }
        Ok(())
    }

    /// Whether its result now owes nothing to the value that its target has, as when it resets a count.
    pub fn loads(&self, module: &SoftModule, variables: &[Variable]) -> bool {
        let with = |own: Value| {
            let input =
                |point| if point == self.target { own.clone() } else { read(module, &variables[point]) };
            self.expression.evaluate(&input)
        };
        let own = read(module, &variables[self.target]);
        let others = match own {
            Value::Number(number) => [0.0, number + 1.0].map(Value::Number),
            _ => [false, true].map(Value::Bool),
        };
        let result = with(own);
        others.into_iter().all(|other| with(other) == result)
    }
}

fn read(module: &SoftModule, variable: &Variable) -> Value {
    module.get(variable).map_or(Value::Bool(false), |datum| points::shown(variable, datum))
}
