//! Prints figures, and remembers whether each kept its limit.

#[derive(Default)]
pub struct Scorecard {
    pub missed: bool,
}

impl Scorecard {
    pub fn at_most(&mut self, figure: &str, value: f64, limit: f64) {
        self.missed |= value > limit || value.is_nan();
        println!("  {figure}: {value:.2} (limit {limit}){}", if value <= limit { "" } else { " MISSED" });
    }
}
