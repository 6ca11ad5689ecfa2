//! The numbers of regular text, read quickly.
//!
//! `lpann._read.body` defines what a text means. This agrees with it, or gives up.

use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::memory;

/// The delimiter that stands for any run of spaces and tabs.
const BLANKS: u8 = b' ';

#[derive(Clone, Copy)]
enum Role {
    Skipped,
    Number,
    /// With its place among the text columns.
    Text(usize),
}

#[pyclass(frozen, module = "lpann._native")]
pub struct TableParser {
    roles: Vec<Role>,
    texts: usize,
    delimiter: u8,
    quoting: bool,
    /// Whether the delimiter is no part of any number.
    ends_numbers: bool,
}

/// The coordinates row by row, and for each text column its fields, each with a line end.
type Parsed<'py> = (Bound<'py, PyArray1<f64>>, Vec<Bound<'py, PyBytes>>);

#[pymethods]
impl TableParser {
    /// `roles` has a letter for each column: `n` for a number, `t` for text, any other to skip it.
    #[new]
    fn new(roles: &str, delimiter: u8, quoting: bool) -> Self {
        let mut texts = 0;
        let role = |letter| match letter {
            'n' => Role::Number,
            't' => {
                texts += 1;
                Role::Text(texts - 1)
            }
            _ => Role::Skipped,
        };
        let ends_numbers = !delimiter.is_ascii_alphanumeric() && !b"+-.".contains(&delimiter);
        Self { roles: roles.chars().map(role).collect(), texts, delimiter, quoting, ends_numbers }
    }

    /// Reads whole lines. None unless each is empty or a plain row.
    fn parse<'py>(&self, py: Python<'py>, lines: &[u8]) -> PyResult<Option<Parsed<'py>>> {
        // A number and its delimiter take at least two bytes.
        let mut numbers = memory::with_capacity(lines.len() / 2)?;
        let mut texts = vec![Vec::new(); self.texts];
        if py.detach(|| self.rows(lines, &mut numbers, &mut texts)).is_none() {
            return Ok(None);
        }
        let texts = texts.iter().map(|text| PyBytes::new(py, text)).collect();
        Ok(Some((numbers.into_pyarray(py), texts)))
    }
}

struct Field<'a> {
    /// Without the quotes around it. Those inside are then still doubled.
    text: &'a [u8],
    is_quoted: bool,
}

impl TableParser {
    fn rows(&self, mut rest: &[u8], numbers: &mut Vec<f64>, texts: &mut [Vec<u8>]) -> Option<()> {
        while let Some(end) = memchr::memchr(b'\n', rest) {
            let mut line = (end > 0).then_some(&rest[..end]);
            rest = &rest[end + 1..];
            match line.map(<[u8]>::trim_ascii_start) {
                None => continue,
                Some([b'#'] | [b'#', b' ' | b'\t' | b'#', ..]) => return None,
                Some(_) => {}
            }
            for role in &self.roles {
                match *role {
                    Role::Skipped => _ = self.next_field(&mut line)?,
                    Role::Number => {
                        numbers.push(self.next_number(&mut line).filter(|x| x.is_finite())?)
                    }
                    Role::Text(at) => self.next_field(&mut line)?.copy_to(&mut texts[at]),
                }
            }
            let is_padding = |&byte: &u8| byte == self.delimiter || is_blank(byte);
            line.unwrap_or_default().iter().all(is_padding).then_some(())?;
        }
        rest.is_empty().then_some(())
    }

    /// Takes a field and its delimiter off the `line`, which is none after its last field.
    fn next_field<'a>(&self, line: &mut Option<&'a [u8]>) -> Option<Field<'a>> {
        let (mut rest, by_blanks) = ((*line)?, self.delimiter == BLANKS);
        if by_blanks {
            rest = &rest[rest.iter().position(|&byte| !is_blank(byte))?..];
        }
        let is_delimiter = |&byte: &u8| byte == self.delimiter || (by_blanks && byte == b'\t');
        let (field, after) = match without_spaces(rest) {
            [b'"', inside @ ..] if self.quoting => {
                let (text, after) = quoted(inside)?;
                (
                    Field { text, is_quoted: true },
                    if by_blanks { after } else { without_spaces(after) },
                )
            }
            _ => {
                let end = rest.iter().position(is_delimiter);
                let (text, after) = rest.split_at(end.unwrap_or(rest.len()));
                (Field { text, is_quoted: false }, after)
            }
        };
        *line = match after {
            [] => None,
            [byte, rest @ ..] if is_delimiter(byte) => Some(rest),
            _ => return None,
        };
        Some(field)
    }

    /// The same for a number. A bare one shows its own end, which saves looking for it.
    #[inline]
    fn next_number(&self, line: &mut Option<&[u8]>) -> Option<f64> {
        let rest = (*line)?;
        if self.ends_numbers
            && let Ok((number, end)) = fast_float2::parse_partial(rest)
            && rest.get(end).is_none_or(|&byte| byte == self.delimiter)
        {
            *line = rest.get(end + 1..);
            return Some(number);
        }
        fast_float2::parse(self.next_field(line)?.text.trim_ascii()).ok()
    }
}

impl Field<'_> {
    fn copy_to(&self, lines: &mut Vec<u8>) {
        let mut rest = self.text;
        while self.is_quoted
            && let Some(quote) = memchr::memchr(b'"', rest)
        {
            lines.extend_from_slice(&rest[..=quote]);
            rest = &rest[quote + 2..];
        }
        lines.extend_from_slice(rest);
        lines.push(b'\n');
    }
}

fn is_blank(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t')
}

fn without_spaces(text: &[u8]) -> &[u8] {
    &text[text.iter().take_while(|&&byte| byte == b' ').count()..]
}

/// What lies before and after the first quote that is not doubled.
fn quoted(text: &[u8]) -> Option<(&[u8], &[u8])> {
    let mut end = 0;
    loop {
        end += memchr::memchr(b'"', &text[end..])?;
        if text.get(end + 1) != Some(&b'"') {
            return Some((&text[..end], &text[end + 1..]));
        }
        end += 2;
    }
}
