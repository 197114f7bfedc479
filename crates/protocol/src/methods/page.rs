use crate::Limits;

keywords! {
    #[derive(Default)]
    pub enum Sort {
        #[default]
        Descending = "desc",
        Ascending = "asc",
    }
}

/// The part of a list to return.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Page {
    pub offset: usize,
    pub limit: usize,
    pub sort: Sort,
}

impl Page {
    /// A limit of 0 means the default, as on Clearnode, and one above the maximum is cut down to it.
    pub(super) fn new(offset: Option<u64>, limit: Option<u64>, default_limit: u64, sort: Option<Sort>) -> Self {
        let limit = limit.filter(|&limit| limit > 0).unwrap_or(default_limit).min(Limits::PAGE_ITEMS);
        let size = |count: u64| usize::try_from(count).unwrap_or(usize::MAX);
        Self { offset: size(offset.unwrap_or(0)), limit: size(limit), sort: sort.unwrap_or_default() }
    }
}
