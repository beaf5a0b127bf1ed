//! Parses the calls of functions with memory, and of `good`.

use super::{NUMBER, Parser, Typed};
use crate::expr::call::{Call, Function, Parameter, Signature};
use crate::expr::lexer::{self, Placed, Token};
use crate::expr::tree::Tree;
use crate::expr::{Error, Leaf, Term};
use crate::{Kind, Value};

impl<'a> Parser<'a> {
    /// From the function's name to its closing bracket.
    pub(super) fn call_with_memory(&mut self, signature: &Signature) -> Result<Typed, Error> {
        let (start, position): (&'a [Placed<'a>], usize) = (self.tokens, self.position());
        let usage = format!("write {}", signature.example);
        self.tokens = &self.tokens[2..];
        let (mut arguments, mut kinds) = (Vec::new(), Vec::new());
        for &parameter in signature.parameters {
            if !arguments.is_empty() && !self.take(",") {
                if parameter == Parameter::Reset {
                    break;
                }
                return self.fail(format!("expected `,`; {usage}"));
            }
            let (term, kind) = self.argument(signature.name, parameter)?;
            arguments.push(term);
            kinds.push(kind);
        }
        if !self.take(")") {
            return self.fail(format!("expected `)`; {usage}"));
        }
        let function = signature.function;
        if let (Function::Hysteresis, [_, low, high]) = (function, &arguments[..])
            && let (Tree::Constant(low), Tree::Constant(high)) = (&low.tree, &high.tree)
            && low.number() > high.number()
        {
            return Err(Error { position, message: format!("its low limit is above its high one; {usage}") });
        }
        let kind = match function {
            Function::Debounce => kinds[0],
            Function::Count | Function::Hours | Function::Total | Function::Filter => NUMBER,
            _ => Kind::Bool,
        };
        let spelling = lexer::spell(&start[..start.len() - self.tokens.len()]);
        // Two that are written alike have one state.
        let index = self.calls.iter().position(|call| call.spelling == spelling).unwrap_or(self.calls.len());
        if index == self.calls.len() {
            self.calls.push(Call { function, arguments, spelling });
        }
        Ok(Typed { tree: Tree::Leaf(Leaf::Call(index)), kind, position })
    }

    fn argument(&mut self, user: &str, parameter: Parameter) -> Result<(Term, Kind), Error> {
        let (first_read, first_token) = (self.reads.len(), self.tokens[0].0.clone());
        let is_time = matches!(parameter, Parameter::Time | Parameter::FixedTime);
        let was_in_time = std::mem::replace(&mut self.is_in_time, is_time);
        let parsed = self.nested(Self::conditional);
        self.is_in_time = was_in_time;
        let parsed = parsed?;
        let is_written_out = matches!(first_token, Token::Time(_));
        match (parameter, &parsed.tree) {
            (_, Tree::Constant(Value::Number(number))) if is_time && !is_written_out => {
                let size = number.abs();
                let message = format!("a time needs its unit, such as {size}ms or {size}s, and has no sign");
                return Err(Error { position: parsed.position, message });
            }
            (Parameter::FixedTime, Tree::Constant(Value::Number(seconds))) if *seconds > 0.0 => {}
            (Parameter::FixedTime, _) => {
                let message =
                    format!("`{user}` needs the time that its rate is given for, such as 1h for l/h");
                return Err(Error { position: parsed.position, message });
            }
            _ => {}
        }
        let kind = match parameter {
            Parameter::Boolean | Parameter::Reset => Kind::Bool,
            Parameter::BooleanOrNumber if parsed.kind != NUMBER => Kind::Bool,
            _ => NUMBER,
        };
        Ok((Term::new(parsed.of(kind, user)?, &self.reads[first_read..]), kind))
    }

    /// `good(tag)`
    pub(super) fn call_good(&mut self) -> Result<Typed, Error> {
        let position = self.position();
        self.tokens = &self.tokens[2..];
        let [(Token::Name(name), _), (Token::Symbol(")"), _), ..] = *self.tokens else {
            return self.fail("`good` takes the name of one tag");
        };
        let (index, _) = (self.resolve)(name).or_else(|message| self.fail(message))?;
        self.tested.push(index);
        self.tokens = &self.tokens[2..];
        Ok(Typed { tree: Tree::Leaf(Leaf::IsGood(index)), kind: Kind::Bool, position })
    }
}
