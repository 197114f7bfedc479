use clap::Args;

#[derive(Args)]
pub(crate) struct Paging {
    #[arg(long, default_value_t = 20, value_parser = clap::value_parser!(u64).range(1..=100))]
    pub(super) limit: u64,
    #[arg(long, default_value_t = 0)]
    pub(super) offset: u64,
}
