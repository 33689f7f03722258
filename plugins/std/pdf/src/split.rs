use rayorch_pdf::{Access, Document};
use rayorch_sdk::{Blob, Result, Value, bail, stage};
use serde::Deserialize;

use crate::open::PageRef;

#[derive(Deserialize)]
pub struct Config {
    /// One password, or a list to try in turn.
    password: Option<Value>,
    #[serde(default)]
    salvage: bool,
}

pub struct Split {
    access: Access,
}

#[stage]
impl Split {
    fn new(config: Config) -> Result<Self> {
        let given = match config.password {
            Some(Value::List(passwords)) => passwords,
            password => Vec::from_iter(password),
        };
        let text = |password| match password {
            Value::Text(text) => Ok(text),
            // `--set` reads a password of digits as a number.
            Value::Integer(digits) => Ok(digits.to_string()),
            _ => bail!("`password` must be text or a list of texts: put it in quotes"),
        };
        let passwords = given.into_iter().map(text).collect::<Result<_>>()?;
        Ok(Self { access: Access { passwords, salvage: config.salvage } })
    }

    fn run(&mut self, pdf: Blob) -> Result<Vec<PageRef>> {
        let document = Document::open(pdf.read_all(), &self.access)?;
        let page = |number| match (document.password(), self.access.salvage) {
            (None, false) => PageRef::Number(number),
            (password, salvage) => {
                PageRef::Guarded { number, password: password.map(str::to_owned), salvage }
            }
        };
        Ok((1..=document.page_count() as u32).map(page).collect())
    }
}
