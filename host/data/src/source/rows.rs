//! Makes inputs of the rows of one file, whatever its format.

use std::cell::Cell;
use std::collections::VecDeque;
use std::fmt::Display;
use std::io::{self, Read};
use std::ops::ControlFlow;
use std::rc::Rc;

use rayorch_values::{BlobStore, Datum, Value};

use super::file::{Content, Listed, Metered};
use super::manifest::Lookup;
use super::{Emit, Found, ReadError, Source, columns};
use crate::input::Input;
use crate::text::Lines;

/// How many of a manifest's files are looked up at once.
const LOOK_AHEAD: usize = 32;

/// Why a file was not read to its end.
pub(super) enum Halt {
    /// The run wants no more.
    Enough,
    Unreadable(ReadError),
}

impl Halt {
    pub fn malformed(problem: impl Display) -> Self {
        ReadError::malformed(problem).into()
    }
}

impl<E: Into<ReadError>> From<E> for Halt {
    fn from(error: E) -> Self {
        Self::Unreadable(error.into())
    }
}

pub(super) struct Rows<'a, 'e> {
    pub source: &'a Source,
    pub file: &'a Listed,
    pub content: &'a Content,
    pub blobs: &'a BlobStore,
    emit: &'a mut Emit<'e>,
    count: u64,
    read_bytes: Rc<Cell<u64>>,
    reported_bytes: u64,
    lookups: VecDeque<(Input, Result<Lookup, ReadError>)>,
}

impl<'a, 'e> Rows<'a, 'e> {
    pub fn new(
        source: &'a Source,
        file: &'a Listed,
        content: &'a Content,
        blobs: &'a BlobStore,
        emit: &'a mut Emit<'e>,
    ) -> Self {
        Self {
            source,
            file,
            content,
            blobs,
            emit,
            count: 0,
            read_bytes: Rc::default(),
            reported_bytes: 0,
            lookups: VecDeque::new(),
        }
    }

    /// Wraps `file`, so that reading it counts as progress.
    pub fn metered<R: Read>(&self, file: R) -> Metered<R> {
        Metered { inner: file, read_bytes: self.read_bytes.clone() }
    }

    pub fn lines(&self) -> io::Result<Lines<'static>> {
        let (file, compression) = self.content.open()?;
        Lines::new(compression.reader(self.metered(file))?, self.source.encoding)
    }

    pub fn set_progress(&self, bytes: u64) {
        self.read_bytes.set(bytes);
    }

    /// `place` is the row's line, number or key. `row` is called only if it is needed.
    pub fn push(
        &mut self,
        place: impl Display,
        fingerprint: String,
        row: &mut dyn FnMut() -> Result<Datum, ReadError>,
    ) -> Result<(), Halt> {
        self.count += 1;
        let input = Input {
            location: self.file.location.clone().into(),
            row: self.count,
            name: format!("{}:{place}", self.file.name),
            stem: format!("{}/{place}", self.file.stem),
            fingerprint,
        };
        let (source, blobs) = (self.source, self.blobs);
        if let Some(column) = &source.manifest {
            let lookup = row().and_then(|row| Lookup::start(row, column, self.content));
            self.lookups.push_back((input, lookup));
            self.finish_lookups(LOOK_AHEAD)?;
        } else {
            let load = &mut || row().and_then(|row| values(source, &row, &row, blobs));
            self.send(Found::Input { input, load })?;
        }
        self.report(self.read_bytes.get())
    }

    pub fn close(mut self, ended: Result<(), Halt>) -> ControlFlow<()> {
        let rest = match ended {
            Err(Halt::Enough) => Err(Halt::Enough),
            _ => self.finish_lookups(0).and_then(|()| self.report(self.content.size)),
        };
        match rest.and(ended) {
            Ok(()) => {
                let location = self.file.location.clone().into();
                (self.emit)(Found::End { location, rows: self.count })
            }
            Err(Halt::Enough) => ControlFlow::Break(()),
            Err(Halt::Unreadable(cause)) => self.file.emit_unreadable(cause, self.emit),
        }
    }

    fn finish_lookups(&mut self, leave: usize) -> Result<(), Halt> {
        let (source, blobs) = (self.source, self.blobs);
        while self.lookups.len() > leave
            && let Some((mut input, lookup)) = self.lookups.pop_front()
        {
            let found = lookup.and_then(|lookup| lookup.finish(&mut input));
            let load = &mut || {
                let (row, file) = found.as_ref().map_err(ReadError::malformed)?;
                values(source, row, &Datum::Blob(file.blob(0..file.size, blobs)), blobs)
            };
            self.send(Found::Input { input, load })?;
        }
        Ok(())
    }

    fn report(&mut self, read_bytes: u64) -> Result<(), Halt> {
        let more = read_bytes.saturating_sub(self.reported_bytes);
        self.reported_bytes += more;
        if more == 0 { Ok(()) } else { self.send(Found::Bytes(more)) }
    }

    fn send(&mut self, found: Found<'_>) -> Result<(), Halt> {
        (self.emit)(found).continue_value().ok_or(Halt::Enough)
    }
}

/// One value for each Port. The Port without a column gets `whole`.
fn values(
    source: &Source,
    row: &Datum,
    whole: &Datum,
    blobs: &BlobStore,
) -> Result<Vec<Value>, ReadError> {
    let value = |(_, column): &(String, Option<String>)| {
        let datum = column.as_deref().map_or(Ok(whole), |column| columns::cell(row, column))?;
        Ok(datum.to_value(blobs.budget())?)
    };
    source.ports.iter().map(value).collect()
}
