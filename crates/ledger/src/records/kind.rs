/// What a store needs to know of one kind of record.
#[derive(Clone, Copy, Debug)]
pub struct RecordKind {
    /// Its variant of `Record` and of `Key`.
    pub name: &'static str,
    /// Its table, in a store that has tables.
    pub table: &'static str,
    /// The fields that name one, in the order of its id. Empty if there is only one.
    pub key: &'static [&'static str],
    /// The storage format that brought it.
    pub format: u32,
}
