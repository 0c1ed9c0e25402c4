//! Demands on terrain, such as `very plane and near(mountain@4, 12)`. `docs/companions/topo.md` gives the grammar.

use std::fmt;
use std::ops::RangeInclusive;

use super::forms::{COMPASS, Form, NAMES};

const MAX_DEPTH: usize = 32;
const MAX_FORMS: usize = 64;
const MAX_SCALE: f64 = 64.0;
const SCALES: RangeInclusive<f64> = 0.25..=MAX_SCALE;

#[derive(Clone, Debug, PartialEq)]
pub enum Expression {
    /// A form in any direction, or in the one of that index in `COMPASS`.
    Form(Form, Option<usize>),
    And(Vec<Self>),
    Or(Vec<Self>),
    Not(Box<Self>),
    Power(Box<Self>, f64),
    Scaled(Box<Self>, f64),
    /// True where its operand is true this far to the east and north, in steps of the scale.
    Offset(Box<Self>, [f64; 2]),
    /// True where its operand is true within this many steps.
    Near(Box<Self>, f64),
}

/// A syntax error. It is shown as its cause, the text, and a mark under the place.
#[derive(Debug, PartialEq)]
pub struct Fault {
    text: String,
    /// The first column is 1.
    column: usize,
    cause: String,
}

impl fmt::Display for Fault {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { text, column, cause } = self;
        let skipped = column.saturating_sub(60);
        let printable = |letter: char| if letter.is_control() { ' ' } else { letter };
        let shown: String = text.chars().skip(skipped).take(100).map(printable).collect();
        write!(out, "column {column}: {cause}\n  {shown}\n  {:>1$}", '^', column - skipped)
    }
}

type Parsed<T = Expression> = Result<T, Fault>;

pub fn parse(text: &str) -> Parsed {
    let mut parser = Parser { text, rest: text.trim_start(), depth: 0, forms: 0 };
    let expression = parser.disjunction()?;
    if parser.rest.is_empty() { Ok(expression) } else { Err(parser.fault("expected `and`, `or` or the end")) }
}

impl Expression {
    /// The largest scale of any form in the expression.
    pub fn largest_scale(&self) -> f64 {
        match self {
            Self::Form(..) => 1.0,
            Self::And(all) | Self::Or(all) => all.iter().map(Self::largest_scale).fold(0.0, f64::max),
            Self::Scaled(inner, factor) => factor * inner.largest_scale(),
            Self::Not(inner) | Self::Power(inner, _) | Self::Offset(inner, _) | Self::Near(inner, _) => {
                inner.largest_scale()
            }
        }
    }
}

/// A recursive-descent parser. Its limits on depth and on forms bound the stack and the work.
struct Parser<'a> {
    text: &'a str,
    /// The text that is still to be read. It never starts with a space.
    rest: &'a str,
    depth: usize,
    forms: usize,
}

impl<'a> Parser<'a> {
    fn fault(&self, cause: impl ToString) -> Fault {
        let column = self.text[..self.text.len() - self.rest.len()].chars().count() + 1;
        Fault { text: self.text.into(), column, cause: cause.to_string() }
    }

    /// The next word, or else the next character.
    fn peek(&self) -> &'a str {
        let length = self.rest.find(|letter: char| !letter.is_alphabetic()).unwrap_or(self.rest.len());
        &self.rest[..length.max(self.rest.chars().next().map_or(0, char::len_utf8))]
    }

    fn skip(&mut self, length: usize) {
        self.rest = self.rest[length..].trim_start();
    }

    /// Consumes the next token if it is one of these, and says whether it was.
    fn accept(&mut self, spellings: &[&str]) -> bool {
        let found = spellings.iter().find(|spelling| spelling.eq_ignore_ascii_case(self.peek()));
        found.map(|spelling| self.skip(spelling.len())).is_some()
    }

    fn expect(&mut self, mark: &str) -> Parsed<()> {
        if self.accept(&[mark]) { Ok(()) } else { Err(self.fault(format!("expected `{mark}`"))) }
    }

    fn number(&mut self, what: &str, range: RangeInclusive<f64>) -> Parsed<f64> {
        let is_numeric = |letter: char| letter.is_ascii_digit() || "+-.".contains(letter);
        let length = self.rest.find(|letter| !is_numeric(letter)).unwrap_or(self.rest.len());
        let number = self.rest[..length].parse().ok().filter(|number| range.contains(number));
        let number =
            number.ok_or_else(|| self.fault(format!("expected {what} from {} to {}", range.start(), range.end())))?;
        self.skip(length);
        Ok(number)
    }

    fn descend(&mut self) -> Parsed<()> {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            Err(self.fault(format!("nested deeper than the limit of {MAX_DEPTH}")))
        } else {
            Ok(())
        }
    }

    /// Reads items with a separator between each two, and joins them if there is more than one.
    fn list(
        &mut self,
        separators: &[&str],
        item: fn(&mut Self) -> Parsed,
        join: fn(Vec<Expression>) -> Expression,
    ) -> Parsed {
        let mut items = vec![item(self)?];
        while self.accept(separators) {
            items.push(item(self)?);
        }
        Ok(if items.len() == 1 { items.remove(0) } else { join(items) })
    }

    fn disjunction(&mut self) -> Parsed {
        self.list(&["or", "|"], Self::conjunction, Expression::Or)
    }

    fn conjunction(&mut self) -> Parsed {
        self.list(&["and", "&"], Self::term, Expression::And)
    }

    fn term(&mut self) -> Parsed {
        let depth = self.depth;
        self.descend()?;
        let term = if self.accept(&["not", "!"]) {
            Expression::Not(self.term()?.into())
        } else if self.accept(&["very"]) {
            Expression::Power(self.term()?.into(), 2.0)
        } else {
            self.modified_atom()?
        };
        self.depth = depth;
        Ok(term)
    }

    fn modified_atom(&mut self) -> Parsed {
        let mut inner = self.atom()?;
        loop {
            let before = self.rest;
            inner = if self.accept(&["^"]) {
                Expression::Power(inner.into(), self.number("a power", 0.01..=100.0)?)
            } else if self.accept(&["@"]) {
                Expression::Scaled(inner.into(), self.number("a scale", SCALES)?)
            } else if self.accept(&["["]) {
                Expression::Offset(inner.into(), [self.offset_before(",")?, self.offset_before("]")?])
            } else {
                return Ok(inner);
            };
            if inner.largest_scale() > MAX_SCALE {
                self.rest = before;
                return Err(self.fault(format!("the scales multiply to more than {MAX_SCALE}")));
            }
            self.descend()?;
        }
    }

    fn offset_before(&mut self, mark: &str) -> Parsed<f64> {
        let steps = self.number("an offset", -1000.0..=1000.0)?;
        self.expect(mark)?;
        Ok(steps)
    }

    fn atom(&mut self) -> Parsed {
        if self.accept(&["("]) {
            let inner = self.disjunction()?;
            self.expect(")")?;
            Ok(inner)
        } else if self.accept(&["near"]) {
            self.expect("(")?;
            let inner = self.disjunction()?;
            self.expect(",")?;
            let steps = self.number("a distance", 0.0..=1000.0)?;
            self.expect(")")?;
            Ok(Expression::Near(inner.into(), steps))
        } else {
            self.form()
        }
    }

    fn form(&mut self) -> Parsed {
        if self.forms == MAX_FORMS {
            return Err(self.fault(format!("more forms than the limit of {MAX_FORMS}")));
        }
        let Some(&(name, form)) = NAMES.iter().find(|(name, _)| self.accept(&[name])) else {
            let names = NAMES.map(|(name, _)| name).join(", ");
            return Err(self.fault(format!("expected `(`, not, very, near or a form: {names}")));
        };
        self.forms += 1;
        if form.directions() == 1 && self.peek() == "." {
            return Err(self.fault(format!("a {name} has no direction")));
        } else if !self.accept(&["."]) {
            return Ok(Expression::Form(form, None));
        }
        let direction = COMPASS.iter().position(|point| self.accept(&[point]));
        let direction = direction.ok_or_else(|| self.fault(format!("expected a direction: {}", COMPASS.join(", "))))?;
        Ok(Expression::Form(form, Some(direction % form.directions())))
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::sample::select;
    use proptest::{prop_assert, proptest};

    use super::*;

    #[test]
    fn and_binds_tighter_than_or_and_modifiers_tighter_than_not() {
        let same = [
            ("plane or ridge and not crater@2^3", "plane | (ridge & !((concavity@2)^3))"),
            (" VERY Plain", "plane^2"),
            ("ridge.s", "ridge.n"),
        ];
        same.into_iter().for_each(|(a, b)| assert_eq!(parse(a).unwrap(), parse(b).unwrap()));
        assert_ne!(parse("incline.s"), parse("incline.n"));
        assert_eq!(parse("very plane and near(mountain@4 and crater[1, -2.5], 12)@2").unwrap().largest_scale(), 8.0);
    }

    #[test]
    fn a_fault_points_at_its_place() {
        assert_eq!(
            parse("plane^").unwrap_err().to_string(),
            "column 7: expected a power from 0.01 to 100\n  plane^\n        ^"
        );
        let columns =
            ["", "plane and plaen", "(plane", "plane ridge", "plane.n", "ridge.up", "plane@9@9", "near(plane)", "(é"];
        assert_eq!(columns.map(|text| parse(text).unwrap_err().column), [1, 11, 7, 7, 6, 7, 8, 11, 2]);
        for long in [
            "(".repeat(100_000),
            "not ".repeat(100_000),
            "plane".to_owned() + &"^1".repeat(100_000),
            "plane|".repeat(65),
        ] {
            assert!(parse(&long).unwrap_err().cause.contains("limit"));
        }
    }

    const WORDS: &[&str] = &[
        "plane", "ridge", ".", "n", " and ", "|", "not ", "near", "(", ")", "[", "]", ",", "@", "^", "2", "-", "é", " ",
    ];

    proptest! {
        #![proptest_config(hopmap_testing::cases(20_000))]

        #[test]
        fn any_words_give_an_expression_or_a_place_inside_the_text(words in vec(select(WORDS), 1..7)) {
            let text = words.concat();
            if let Err(fault) = parse(&text) {
                prop_assert!(fault.column <= text.chars().count() + 1 && fault.to_string().ends_with('^'));
            }
        }
    }
}
