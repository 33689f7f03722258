//! A recursive-descent parser from flow text to statements. It stops at the first error.

use std::ops::Range;

use super::Diagnostic;

/// Bounds the parser's recursion. A flow can go deeper by naming the Ports in between.
const MAX_NESTING: usize = 64;

/// Parsed flow text.
#[derive(Debug)]
pub struct Flow<'a> {
    pub(super) statements: Vec<Statement<'a>>,
}

#[derive(Debug)]
pub(super) struct Statement<'a> {
    pub targets: Vec<Name<'a>>,
    pub value: Expression<'a>,
}

#[derive(Clone, Debug)]
pub(super) struct Name<'a> {
    pub text: &'a str,
    pub span: Range<usize>,
}

/// A Port's name or, with operands, a Call or primitive.
#[derive(Debug)]
pub(super) struct Expression<'a> {
    pub name: Name<'a>,
    pub operands: Option<Vec<Operand<'a>>>,
    pub span: Range<usize>,
}

#[derive(Debug)]
pub(super) struct Operand<'a> {
    pub keyword: Option<Name<'a>>,
    pub value: Expression<'a>,
}

impl<'a> Flow<'a> {
    /// Every name that is called, primitives included, with its place.
    pub fn called(&self) -> Vec<(&'a str, Range<usize>)> {
        let mut pending: Vec<_> =
            self.statements.iter().map(|statement| &statement.value).collect();
        let mut called = Vec::new();
        while let Some(expression) = pending.pop() {
            if let Some(operands) = &expression.operands {
                called.push((expression.name.text, expression.name.span.clone()));
                pending.extend(operands.iter().map(|operand| &operand.value));
            }
        }
        called.sort_by_key(|(_, span)| span.start);
        called
    }
}

/// Whether `text` is a valid name in a flow.
pub fn is_name(text: &str) -> bool {
    text.starts_with(starts_name) && text.chars().all(continues_name)
}

fn starts_name(letter: char) -> bool {
    letter.is_alphabetic() || letter == '_'
}

fn continues_name(letter: char) -> bool {
    letter.is_alphanumeric() || letter == '_' || letter == '-'
}

pub fn parse(text: &str) -> Result<Flow<'_>, Diagnostic> {
    let mut parser = Parser { text, at: 0, depth: 0 };
    let mut statements = Vec::new();
    loop {
        while parser.eat('\n') {}
        if parser.peek().is_none() {
            return Ok(Flow { statements });
        }
        statements.push(parser.statement()?);
    }
}

struct Parser<'a> {
    text: &'a str,
    at: usize,
    /// Open brackets. Inside any, a line break is only space.
    depth: usize,
}

impl<'a> Parser<'a> {
    fn statement(&mut self) -> Result<Statement<'a>, Diagnostic> {
        let mut targets = vec![self.name()?];
        while self.eat(',') {
            targets.push(self.name()?);
        }
        if !self.eat('=') {
            return Err(self.expected("`=`").help("each line has the form `name = stage(port)`"));
        }
        let name = self.name()?;
        let value = self.expression(name)?;
        match self.peek() {
            None | Some('\n') => Ok(Statement { targets, value }),
            Some(_) => Err(self.expected("the end of the line")),
        }
    }

    fn expression(&mut self, name: Name<'a>) -> Result<Expression<'a>, Diagnostic> {
        if !self.eat('(') {
            return Ok(Expression { span: name.span.clone(), name, operands: None });
        }
        let bracket = self.at - 1..self.at;
        if self.depth == MAX_NESTING {
            return Err(Diagnostic::new(format!("brackets nest more than {MAX_NESTING} deep"))
                .label(bracket, "")
                .help("give the inner part a name on a line of its own"));
        }
        self.depth += 1;
        let mut operands = Vec::new();
        while !self.eat(')') {
            operands.push(self.operand()?);
            if !self.eat(',') && self.peek() != Some(')') {
                return Err(self.expected("`,` or `)`").label(bracket, "this bracket is open"));
            }
        }
        self.depth -= 1;
        Ok(Expression { span: name.span.start..self.at, name, operands: Some(operands) })
    }

    fn operand(&mut self) -> Result<Operand<'a>, Diagnostic> {
        let first = self.name()?;
        let (keyword, name) =
            if self.eat('=') { (Some(first), self.name()?) } else { (None, first) };
        Ok(Operand { keyword, value: self.expression(name)? })
    }

    fn name(&mut self) -> Result<Name<'a>, Diagnostic> {
        match self.peek() {
            Some(letter) if starts_name(letter) => {}
            Some('0'..='9' | '"' | '\'') => {
                let help = "a flow holds only Ports: put constants in the stage's `config`";
                return Err(self.expected("a name").help(help));
            }
            _ => return Err(self.expected("a name")),
        }
        let rest = &self.text[self.at..];
        let text = &rest[..rest.find(|letter| !continues_name(letter)).unwrap_or(rest.len())];
        self.at += text.len();
        Ok(Name { text, span: self.at - text.len()..self.at })
    }

    fn expected(&mut self, what: &str) -> Diagnostic {
        let (found, width) = match self.peek() {
            None => ("the end of the flow".to_owned(), 0),
            Some('\n') => ("the end of the line".to_owned(), 0),
            Some(letter) => (format!("`{}`", letter.escape_debug()), letter.len_utf8()),
        };
        Diagnostic::new(format!("expected {what}, found {found}"))
            .label(self.at..self.at + width, "")
    }

    fn eat(&mut self, wanted: char) -> bool {
        let found = self.peek() == Some(wanted);
        if found {
            self.at += wanted.len_utf8();
        }
        found
    }

    /// The next letter that is neither space nor comment.
    fn peek(&mut self) -> Option<char> {
        loop {
            let rest = &self.text[self.at..];
            self.at += match rest.chars().next()? {
                '#' => rest.find('\n').unwrap_or(rest.len()),
                '\n' if self.depth == 0 => return Some('\n'),
                letter if letter.is_whitespace() => letter.len_utf8(),
                letter => return Some(letter),
            };
        }
    }
}
