//! From tokens to an `Expr`.

use super::Expr;
use super::token::{self, Token};
use crate::value::{Value, decimal};

type Resolve<'a> = &'a dyn Fn(&str) -> Option<usize>;

/// What cannot be parsed becomes an unknown function of the columns that it names.
pub(crate) fn parse(tokens: &[Token], column: Resolve<'_>) -> Expr {
    let mut parser = Parser { rest: tokens, column, budget: MAX_NODES };
    parser
        .expression(0)
        .filter(|_| parser.rest.is_empty())
        .unwrap_or_else(|| Expr::call("?", tokens.iter().filter_map(Token::name).filter_map(column).map(Expr::Column)))
}

/// Bounds the depth of recursion, here and in whatever walks the result.
const MAX_NODES: usize = 200;

const OR: u8 = 1;
const AND: u8 = 2;
const NOT: u8 = 3;
const COMPARISON: u8 = 4;
const SUM: u8 = 5;
const PRODUCT: u8 = 6;
const SUFFIX: u8 = 7;

struct Parser<'a> {
    rest: &'a [Token],
    column: Resolve<'a>,
    budget: usize,
}

impl<'a> Parser<'a> {
    fn next(&mut self) -> Option<&'a Token> {
        self.rest.split_off_first()
    }

    fn eat(&mut self, word: &str) -> bool {
        self.rest.first().is_some_and(|token| token.is(word)) && self.next().is_some()
    }

    fn expect(&mut self, word: &str) -> Option<()> {
        self.eat(word).then_some(())
    }

    /// Takes operators that bind tighter than `floor`.
    fn expression(&mut self, floor: u8) -> Option<Expr> {
        self.budget = self.budget.checked_sub(1)?;
        let mut left = self.operand()?;
        while let Some(Token::Word(word)) = self.rest.first() {
            let word = word.to_lowercase();
            let strength = match word.as_str() {
                "or" => OR,
                "and" => AND,
                "=" | "==" | "<>" | "!=" | "<" | "<=" | ">" | ">=" | "is" | "not" | "in" | "between" => COMPARISON,
                "like" | "glob" | "regexp" | "~" | "~~" | "~*" | "!~" | "!~~" => COMPARISON,
                "+" | "-" | "||" => SUM,
                "*" | "/" | "%" => PRODUCT,
                "::" | "collate" => SUFFIX,
                _ => 0,
            };
            if strength <= floor {
                break;
            }
            self.next();
            left = self.operator(&word, strength, left)?;
        }
        Some(left)
    }

    fn operator(&mut self, word: &str, strength: u8, left: Expr) -> Option<Expr> {
        let against = |name: &str, right| Expr::call(name, [left.clone(), right]);
        let name = match word {
            "==" => "=",
            "!=" => "<>",
            "~~" => "like",
            other => other,
        };
        Some(match name {
            "::" => self.skip_type().map(|()| left)?,
            "collate" => self.next().map(|_| left.collated())?,
            "not" => {
                let word = self.next()?.name()?.to_lowercase();
                Expr::call("not", [self.operator(&word, strength, left)?])
            }
            "is" if self.eat("not") => Expr::call("not", [against("is", self.expression(strength)?)]),
            "in" => {
                self.expect("(")?;
                Expr::call("or", self.items(")")?.into_iter().map(|item| against("=", item)))
            }
            "between" => {
                let low = self.expression(strength)?;
                self.expect("and")?;
                Expr::call("and", [against(">=", low), against("<=", self.expression(strength)?)])
            }
            _ => match self.expression(strength)? {
                Expr::Call(quantifier, mut arguments) if quantifier == "any" || quantifier == "all" => {
                    let Some(Expr::Call(_, items)) =
                        arguments.pop().filter(|array| matches!(array, Expr::Call(name, _) if name == "array"))
                    else {
                        return None;
                    };
                    Expr::call(
                        if quantifier == "any" { "or" } else { "and" },
                        items.into_iter().map(|item| against(name, item)),
                    )
                }
                right => against(name, right),
            },
        })
    }

    fn operand(&mut self) -> Option<Expr> {
        let word = match self.next()? {
            Token::Text(text) => return Some(Expr::Literal(Value::text(text.clone()))),
            Token::Number(digits) => return number(digits),
            Token::Quoted(name) => return (self.column)(name).map(Expr::Column),
            Token::Word(word) => word,
        };
        Some(match word.to_lowercase().as_str() {
            "(" => self.expression(0).filter(|_| self.eat(")"))?,
            "-" => match self.expression(PRODUCT)? {
                Expr::Literal(value) => number(&format!("-{}", value.plain()))?,
                other => Expr::call("-", [Expr::Literal(Value::Int(0)), other]),
            },
            "not" | "!" => Expr::call("not", [self.expression(NOT)?]),
            "null" => Expr::Literal(Value::Null),
            "true" => Expr::Literal(Value::Bool(true)),
            "false" => Expr::Literal(Value::Bool(false)),
            "array" if self.eat("[") => Expr::call("array", self.items("]")?),
            "case" => self.case()?,
            name if self.eat("(") => Expr::call(name, self.items(")")?),
            _ => Expr::Column((self.column)(word)?),
        })
    }

    fn case(&mut self) -> Option<Expr> {
        let mut arguments = Vec::new();
        while self.eat("when") {
            arguments.push(self.expression(0)?);
            self.expect("then")?;
            arguments.push(self.expression(0)?);
        }
        if self.eat("else") {
            arguments.push(self.expression(0)?);
        }
        self.expect("end").map(|()| Expr::call("case", arguments))
    }

    fn items(&mut self, close: &str) -> Option<Vec<Expr>> {
        let mut items = Vec::new();
        while !self.eat(close) {
            items.push(self.expression(0)?);
            self.eat(",");
        }
        Some(items)
    }

    /// A cast is taken to keep the value. One to a date does not.
    fn skip_type(&mut self) -> Option<()> {
        self.next().filter(|name| !name.is("date"))?;
        loop {
            if self.eat(".") {
                self.next();
            } else if self.rest.first().is_some_and(|token| token.is("(")) {
                self.rest = token::list(self.rest).1;
            } else if self.eat("[") {
                self.expect("]")?;
            } else if !["varying", "precision", "with", "without", "time", "zone"].iter().any(|word| self.eat(word)) {
                return Some(());
            }
        }
    }
}

fn number(text: &str) -> Option<Expr> {
    let value = text.parse().ok().map(Value::Int).or_else(|| Some(Value::Decimal(decimal::parse(text)?.into())));
    value.map(Expr::Literal)
}
