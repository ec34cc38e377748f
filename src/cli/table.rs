//! Plain text in aligned columns.

pub fn render<const N: usize>(titles: [&str; N], rows: &[[String; N]]) -> String {
    let titles = titles.map(String::from);
    let lines = || [&titles].into_iter().chain(rows);
    let widths: [usize; N] =
        std::array::from_fn(|i| lines().map(|row| row[i].chars().count()).max().unwrap_or(0));
    let line = |row: &[String; N]| {
        let cells: String = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  ")).collect();
        format!("{}\n", cells.trim_end())
    };
    lines().map(line).collect()
}
