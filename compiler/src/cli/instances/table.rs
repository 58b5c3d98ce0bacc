//! Columns of text from a service.

use crate::launch::printable;
use unicode_width::UnicodeWidthStr;

/// A longer cell pushes the rest of its row aside, and leaves the other rows as they are.
const WIDEST: usize = 60;

pub struct Table<const COLUMNS: usize> {
    /// Until it is printed, with the first row.
    head: Option<[&'static str; COLUMNS]>,
    widths: [usize; COLUMNS],
}

impl<const COLUMNS: usize> Table<COLUMNS> {
    pub fn new(head: [&'static str; COLUMNS]) -> Self {
        Table { head: Some(head), widths: head.map(str::len) }
    }

    /// The lines of further rows. An empty cell shows a dash, unless it is the last.
    pub fn rows(&mut self, rows: impl Iterator<Item = [Option<String>; COLUMNS]>) -> String {
        let cell =
            |cell: &Option<String>, column| printable(cell.as_deref().unwrap_or(if column + 1 < COLUMNS { "-" } else { "" }));
        let mut rows: Vec<[String; COLUMNS]> = rows.map(|row| std::array::from_fn(|column| cell(&row[column], column))).collect();
        if let Some(head) = self.head.take_if(|_| !rows.is_empty()) {
            rows.insert(0, head.map(String::from));
        }
        for (column, width) in self.widths.iter_mut().enumerate() {
            *width = rows.iter().map(|row| row[column].width()).filter(|&width| width <= WIDEST).fold(*width, usize::max);
        }
        let padded = |(cell, width): (&String, &usize)| format!("  {cell}{}", " ".repeat(width.saturating_sub(cell.width())));
        let line =
            |row: &[String; COLUMNS]| format!("{}\n", row.iter().zip(&self.widths).map(padded).collect::<String>().trim_end());
        rows.iter().map(line).collect()
    }
}

/// Unix milliseconds in RFC 3339. Years are counted from March, in eras of 400, so that a leap day is a year's last.
pub fn time(milliseconds: u64) -> String {
    let (days, seconds) = (milliseconds / 86_400_000 + 719_468, milliseconds / 1000 % 86_400);
    let (era, day) = (days / 146_097, days % 146_097);
    let year = (day - day / 1460 + day / 36_524 - day / 146_096) / 365;
    let day = day - (365 * year + year / 4 - year / 100);
    let month = (5 * day + 2) / 153;
    let (year, month, day) = (era * 400 + year + month / 10, (month + 2) % 12 + 1, day - (153 * month + 2) / 5 + 1);
    let (hour, minute, second) = (seconds / 3600, seconds / 60 % 60, seconds % 60);
    format!("{year}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}.{:03}Z", milliseconds % 1000)
}
