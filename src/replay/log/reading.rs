//! What the reader of one program's lines makes of a line.

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reading {
    /// It is another program's.
    Foreign,
    Understood,
    /// It is this program's, but cut short or of an odd form.
    Odd,
}

impl Reading {
    /// Gives `apply` what a parser found. A parser returns `None` for an odd line.
    pub fn of<T>(parsed: Option<T>, apply: impl FnOnce(T)) -> Self {
        let Some(parsed) = parsed else { return Self::Odd };
        apply(parsed);
        Self::Understood
    }

    /// Tries the next reader, if the line is foreign to this one.
    pub fn or_else(self, next: impl FnOnce() -> Self) -> Self {
        if self == Self::Foreign { next() } else { self }
    }
}
