//! Reading lists: from the table `listings`, and from the entries that are [not in it yet](super::unlisted).

use std::ops::{Range, RangeInclusive};

use tokio_postgres::Row;
use valetkey_ledger::{Item, List, Listing, codec::encode};
use valetkey_protocol::methods::{Page, Sort};

use super::{
    fault::Fault,
    pool::Connection,
    rows::{bigint, item, sealed},
    unlisted::{Unlisted, deferred},
};

/// How a database of some format has its lists.
#[derive(Clone, Copy)]
pub(super) struct Layout {
    pub(super) later_ids: &'static str,
    pub(super) first_unlisted: &'static str,
}

impl Layout {
    pub(super) fn of(format: u32) -> Self {
        if format < 4 {
            return Self { later_ids: "NULL::bigint[]", first_unlisted: "(SELECT next FROM ledger)" };
        }
        Self { later_ids: "later_ids", first_unlisted: "(SELECT first FROM unlisted)" }
    }
}

/// One page of the union of some lists.
pub(super) struct PageQuery<'a> {
    lists: &'a [List],
    bounds: RangeInclusive<Item>,
    page: Page,
    /// The unlisted items that are known, and the entries that they are all of.
    recent_ids: Vec<u64>,
    known: Range<u64>,
}

impl<'a> PageQuery<'a> {
    pub(super) fn new(lists: &'a [List], bounds: RangeInclusive<Item>, page: Page) -> Self {
        Self { lists, bounds, page, recent_ids: Vec::new(), known: 0..0 }
    }

    /// Call it before the database is asked, or items could be written and forgotten between the two.
    pub(super) fn recall(&mut self, unlisted: &Unlisted) {
        self.known = unlisted.numbers();
        let most = self.page.offset.saturating_add(self.page.limit);
        for list in self.lists {
            let within = unlisted.ids(list).iter().filter(|&&id| self.bounds.contains(&Item::new(id)));
            match self.page.sort {
                Sort::Ascending => self.recent_ids.extend(within.take(most)),
                Sort::Descending => self.recent_ids.extend(within.rev().take(most)),
            }
        }
    }

    /// One round trip, and a second if an entry that this broker has not followed yet belongs on the page.
    pub(super) async fn run(mut self, connection: &Connection, layout: Layout) -> Result<Vec<Item>, Fault> {
        let (items, unknown) = self.ask(connection, layout, self.lists.iter().any(List::is_append_only)).await?;
        let known = self.recent_ids.len();
        for row in &unknown {
            let entry = sealed(row)?.entry;
            let is_wanted = |it: &Listing| self.lists.contains(&it.list) && self.bounds.contains(&it.item);
            let ids: Vec<u64> = deferred(&entry).filter(is_wanted).map(|listing| listing.item.id).collect();
            self.recent_ids.extend(ids);
        }
        if self.recent_ids.len() == known { Ok(items) } else { Ok(self.ask(connection, layout, false).await?.0) }
    }

    /// Gives the page and, if asked, the unlisted entries that are not known.
    async fn ask(
        &self,
        connection: &Connection,
        layout: Layout,
        with_entries: bool,
    ) -> Result<(Vec<Item>, Vec<Row>), Fault> {
        let Layout { later_ids, first_unlisted } = layout;
        let way = if self.page.sort == Sort::Ascending { "ASC" } else { "DESC" };
        // The first item may be within a row that starts before it.
        let mut sql = format!(
            "(SELECT DISTINCT rank, id, NULL::bigint AS number, NULL::bytea AS hash, NULL::bytea AS entry FROM (
                SELECT items.* FROM unnest($1::bytea[]) wanted, LATERAL (
                    SELECT run.rank, item AS id FROM (
                        SELECT rank, id, {later_ids} AS later_ids FROM listings
                        WHERE list = wanted AND (rank, id) <= ($6, $7) AND (rank, id) >= ($4, coalesce(
                            (SELECT max(id) FROM listings WHERE list = wanted AND rank = $4 AND id <= $5 AND $5 > 0), $5))
                        ORDER BY rank {way}, id {way} LIMIT $2::bigint + $3::bigint + 1
                    ) run, unnest(run.id || run.later_ids) item
                    WHERE (run.rank, item) >= ($4, $5) AND (run.rank, item) <= ($6, $7)
                    ORDER BY run.rank {way}, run.id {way}, item {way} LIMIT $2::bigint + $3::bigint) items
                UNION ALL SELECT 0, unnest($8::bigint[])) every_item
            ORDER BY rank {way}, id {way} OFFSET $2 LIMIT $3)"
        );
        if with_entries {
            let Range { start, end } = self.known;
            let entries = "UNION ALL SELECT NULL, NULL, number, hash, entry FROM journal WHERE";
            sql += &format!(
                " {entries} number BETWEEN {first_unlisted} AND {start} - 1
                {entries} number BETWEEN greatest({first_unlisted}, {end}) AND (SELECT next FROM ledger)"
            );
        }
        let lists: Vec<_> = self.lists.iter().map(encode).collect();
        let recent_ids: Vec<_> = self.recent_ids.iter().copied().map(bigint).collect();
        let offset = bigint(self.page.offset);
        let limit = bigint(self.page.limit);
        let [low, high] = [self.bounds.start(), self.bounds.end()].map(|it| (bigint(it.rank), bigint(it.id)));
        let rows =
            connection.query(&sql, &[&lists, &offset, &limit, &low.0, &low.1, &high.0, &high.1, &recent_ids]).await?;
        let (entries, items): (Vec<_>, Vec<_>) =
            rows.into_iter().partition(|row| row.try_get::<_, i64>("number").is_ok());
        let mut items = items.iter().map(item).collect::<Result<Vec<_>, _>>()?;
        items.sort_unstable();
        if self.page.sort == Sort::Descending {
            items.reverse();
        }
        Ok((items, entries))
    }
}
