//! Random units of work as plain data, each with what it should read and the states it should store.

use super::model::{Filter, Order, Owner, Part, SLOTS, State, Values, WORDS};
use super::schema::Schema;
use super::table::Action;

#[derive(Debug)]
pub enum Step {
    Add(Order),
    Edit { from: Order, to: Order },
    Remove(String),
    LookUp(String, Option<Order>),
    Find(Filter, Vec<Order>),
    AddOwner(Owner),
    EditOwner { from: Owner, to: Owner },
    RemoveOwner(String),
    BulkUpdate { filter: Filter, title: String, count: u64 },
    BulkRemove { filter: Filter, count: u64 },
    Flush,
    Nested(Vec<Step>, Ending),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Ending {
    Succeeds,
    /// The use case returns an error of its own.
    GivesUp,
    /// The last step adds an id that is taken.
    Duplicate,
}

pub struct Unit {
    pub tenant: &'static str,
    pub steps: Vec<Step>,
    pub ending: Ending,
    /// The state at the start and after each flush that is not undone. The last is the one to commit.
    pub states: Vec<State>,
    /// Whether a row takes a unique value that another had.
    pub swaps: bool,
    /// Its statements, once it has run.
    pub sent: String,
}

impl Unit {
    pub fn random(schema: &Schema, state: &State, values: &mut Values) -> Self {
        let tenant = schema.tenants()[if values.rng.bool() { 0 } else { values.rng.usize(..schema.tenants().len()) }];
        let (now, states) = (state.clone(), vec![state.clone()]);
        let mut author = Author { schema, values, tenant, now, states, steps: Vec::new(), swaps: false };
        let ending = author.work(0, 25);
        Self { tenant, steps: author.steps, ending, states: author.states, swaps: author.swaps, sent: String::new() }
    }

    pub fn removes_an_owner(&self) -> bool {
        fn any(steps: &[Step]) -> bool {
            steps.iter().any(|step| {
                matches!(step, Step::RemoveOwner(_)) || matches!(step, Step::Nested(inner, _) if any(inner))
            })
        }
        any(&self.steps)
    }

    /// A unit that reads all that a tenant has.
    pub fn reading(schema: &Schema, state: &State, tenant: &'static str) -> Self {
        let orders = state.orders.iter().filter(|order| schema.reaches(tenant, order)).cloned().collect();
        let steps = vec![Step::Find(Filter::Everything, orders)];
        Self { tenant, steps, ending: Ending::Succeeds, states: vec![state.clone()], swaps: false, sent: String::new() }
    }
}

/// Writes steps, and applies each to the model.
struct Author<'a> {
    schema: &'a Schema,
    values: &'a mut Values,
    tenant: &'static str,
    now: State,
    states: Vec<State>,
    steps: Vec<Step>,
    swaps: bool,
}

impl Author<'_> {
    fn work(&mut self, depth: u8, percent_failing: u8) -> Ending {
        for _ in 0..self.values.rng.u8(1..=4) {
            self.step(depth);
        }
        self.states.push(self.now.clone());
        if self.values.rng.u8(..100) >= percent_failing {
            return Ending::Succeeds;
        }
        match self.some_order().filter(|_| self.values.rng.bool()) {
            Some(index) => {
                let Order { tenant, id, .. } = self.now.orders[index].clone();
                let (title, items, tags) = (self.values.title(), Vec::new(), [].into());
                self.steps.push(Step::Add(Order { tenant, id, title, code: None, owner: None, items, tags }));
                Ending::Duplicate
            }
            None => {
                self.steps.push(Step::Flush);
                Ending::GivesUp
            }
        }
    }

    /// A step that does not fit the state, such as an edit without orders, is left out.
    fn step(&mut self, depth: u8) -> Option<()> {
        match self.values.rng.u8(..26) {
            0..4 => self.add(),
            4..8 => self.edit()?,
            8..12 => self.swap_slots()?,
            12..14 => self.swap_codes()?,
            14..16 => {
                let id = self.any_id()?;
                self.now.orders.retain(|order| !(self.schema.reaches(self.tenant, order) && order.id == id));
                self.steps.push(Step::Remove(id));
            }
            16 => {
                let id = self.any_id()?;
                self.look_up(id);
            }
            17 => {
                let (filter, found) = self.filter();
                self.steps
                    .push(Step::Find(filter, found.iter().map(|&index| self.now.orders[index].clone()).collect()));
            }
            18 => self.edit_owner()?,
            19 => self.remove_owner()?,
            20 => self.flush(),
            21 => self.bulk_update(),
            22 | 23 => self.bulk_remove(),
            _ if depth < 2 => self.nested(depth),
            _ => self.flush(),
        }
        Some(())
    }

    fn reached(&self, filter: &Filter) -> Vec<usize> {
        let fits = |order| self.schema.reaches(self.tenant, order) && filter.accepts(order);
        (0..self.now.orders.len()).filter(|&index| fits(&self.now.orders[index])).collect()
    }

    fn some_order(&mut self) -> Option<usize> {
        let all = self.reached(&Filter::Everything);
        self.values.rng.choice(all)
    }

    /// The id of an order, which may be another tenant's, hidden, removed, or in another case.
    fn any_id(&mut self) -> Option<String> {
        let orders = if self.values.rng.bool() { &self.now.orders } else { &self.states[0].orders };
        let id = &self.values.rng.choice(orders)?.id;
        Some(if self.values.rng.u8(..5) == 0 { id.to_ascii_uppercase() } else { id.clone() })
    }

    fn look_up(&mut self, id: String) {
        let order = self.now.orders.iter().find(|order| self.schema.reaches(self.tenant, order) && order.id == id);
        self.steps.push(Step::LookUp(id, order.cloned()));
    }

    fn filter(&mut self) -> (Filter, Vec<usize>) {
        let rng = &mut self.values.rng;
        let filter = match rng.u8(..6) {
            0 | 1 => Filter::TitleStartsWith(if rng.bool() { "a" } else { "b-" }),
            2 => Filter::CodeIs(rng.choice(&self.now.orders).and_then(|order| order.code).unwrap_or(0)),
            3 => Filter::NoItems,
            4 => Filter::ItemInSlot(rng.i32(0..SLOTS)),
            _ => Filter::Tagged(WORDS[rng.usize(..WORDS.len())]),
        };
        let filter = if rng.u8(..3) == 0 { Filter::Not(Box::new(filter)) } else { filter };
        let found = self.reached(&filter);
        (filter, found)
    }

    fn flush(&mut self) {
        self.steps.push(Step::Flush);
        self.states.push(self.now.clone());
    }

    fn change(&mut self, index: usize, change: impl FnOnce(&mut Order, &mut Values)) {
        let from = self.now.orders[index].clone();
        change(&mut self.now.orders[index], self.values);
        self.steps.push(Step::Edit { from, to: self.now.orders[index].clone() });
    }

    /// Adds an order, and at times before or after it the owner that it refers to.
    fn add(&mut self) {
        let id = self.schema.layout.id(self.values.number());
        let mut order = self.values.order(self.tenant, id, &self.now.owners);
        let mut steps = Vec::new();
        if self.values.rng.u8(..3) == 0 {
            let (id, mentor) = (format!("ö{}", self.values.number()), self.values.owner_among(&self.now.owners));
            let owner = Owner { id, title: self.values.title(), mentor };
            order.owner = Some(owner.id.clone());
            self.now.owners.push(owner.clone());
            steps.push(Step::AddOwner(owner));
        }
        self.now.orders.push(order.clone());
        steps.insert(self.values.rng.usize(..=steps.len()), Step::Add(order));
        self.steps.extend(steps);
    }

    fn edit(&mut self) -> Option<()> {
        let (index, owner) = (self.some_order()?, self.values.owner_among(&self.now.owners));
        let choice = self.values.rng.u8(..9);
        self.swaps |= choice >= 4;
        self.change(index, |order, values| match choice {
            0 => order.title = values.title(),
            1 => order.code = values.code(),
            2 => order.owner = owner,
            3 => order.tags = WORDS.into_iter().filter(|_| values.rng.bool()).map(String::from).collect(),
            _ => {
                let (parts, levels) = siblings(order, values);
                edit_parts(parts, levels, values);
            }
        });
        Some(())
    }

    fn swap_slots(&mut self) -> Option<()> {
        let index = self.some_order()?;
        self.swaps = true;
        self.change(index, |order, values| {
            let (parts, _) = siblings(order, values);
            let (count, labels) = (values.rng.usize(2..=3).min(parts.len()), values.rng.u8(..4) == 0);
            for index in 1..count {
                let [one, other] = parts.get_disjoint_mut([index - 1, index]).unwrap();
                if labels {
                    std::mem::swap(&mut one.label, &mut other.label);
                } else {
                    std::mem::swap(&mut one.slot, &mut other.slot);
                }
            }
        });
        Some(())
    }

    fn swap_codes(&mut self) -> Option<()> {
        let pair = [self.some_order()?, self.some_order()?];
        let codes = pair.map(|index| self.now.orders[index].code);
        self.swaps = true;
        self.change(pair[0], |order, _| order.code = codes[1]);
        self.change(pair[1], |order, _| order.code = codes[0]);
        Some(())
    }

    fn change_owner(&mut self, index: usize, to: Owner) {
        let from = std::mem::replace(&mut self.now.owners[index], to.clone());
        self.steps.push(Step::EditOwner { from, to });
    }

    fn edit_owner(&mut self) -> Option<()> {
        let index = self.values.rng.choice(0..self.now.owners.len())?;
        let id = self.now.owners[index].id.clone();
        let mentor = self.values.owner_among(&self.now.owners).filter(|mentor| *mentor != id);
        let title = self.values.title();
        self.change_owner(index, Owner { id, title, mentor });
        Some(())
    }

    /// Removes an owner first, and then the references to it, unless the schema sees to those.
    fn remove_owner(&mut self) -> Option<()> {
        let id = self.values.rng.choice(&self.now.owners)?.id.clone();
        let (action, reference) = (self.schema.on_removing_an_owner(), Some(id.clone()));
        let owned = Vec::from_iter((0..self.now.orders.len()).filter(|&it| self.now.orders[it].owner == reference));
        if action == Action::Refuse && !owned.iter().all(|&it| self.schema.reaches(self.tenant, &self.now.orders[it])) {
            return None;
        }
        let ids = Vec::from_iter(owned.iter().map(|&index| self.now.orders[index].id.clone()));
        if action != Action::Refuse {
            // The session holds the orders before the cascade, and must agree with it afterwards.
            self.flush();
            ids.iter().for_each(|id| self.look_up(id.clone()));
        }
        self.now.owners.retain(|owner| owner.id != id);
        self.steps.push(Step::RemoveOwner(id));
        while let Some(index) = self.now.owners.iter().position(|owner| owner.mentor == reference) {
            self.change_owner(index, Owner { mentor: None, ..self.now.owners[index].clone() });
        }
        match action {
            Action::Refuse => owned.iter().for_each(|&index| self.change(index, |order, _| order.owner = None)),
            Action::SetNull => owned.iter().for_each(|&index| self.now.orders[index].owner = None),
            Action::Cascade => self.now.orders.retain(|order| order.owner != reference),
        }
        if action != Action::Refuse {
            self.flush();
            ids.into_iter().for_each(|id| self.look_up(id));
        }
        Some(())
    }

    fn bulk_update(&mut self) {
        let ((filter, found), title) = (self.filter(), self.values.title());
        self.states.push(self.now.clone());
        found.iter().for_each(|&index| self.now.orders[index].title = title.clone());
        self.states.push(self.now.clone());
        self.steps.push(Step::BulkUpdate { filter, title, count: found.len() as u64 });
    }

    fn bulk_remove(&mut self) {
        let (filter, found) = self.filter();
        self.states.push(self.now.clone());
        found.iter().rev().for_each(|&index| drop(self.now.orders.remove(index)));
        self.states.push(self.now.clone());
        self.steps.push(Step::BulkRemove { filter, count: found.len() as u64 });
    }

    fn nested(&mut self, depth: u8) {
        self.states.push(self.now.clone());
        let (outer, flushes) = (std::mem::take(&mut self.steps), self.states.len());
        let ending = self.work(depth + 1, 60);
        let inner = std::mem::replace(&mut self.steps, outer);
        self.steps.push(Step::Nested(inner, ending));
        if ending != Ending::Succeeds {
            self.states.truncate(flushes);
            self.now = self.states[flushes - 1].clone();
        }
    }
}

/// An order's items or one item's parcels, and how many levels of parts are below them.
fn siblings<'o>(order: &'o mut Order, values: &mut Values) -> (&'o mut Vec<Part>, u8) {
    match values.rng.choice(0..order.items.len()).filter(|_| values.rng.bool()) {
        Some(index) => (&mut order.items[index].parts, 0),
        None => (&mut order.items, 1),
    }
}

/// Relabels a part, removes one, adds one, or replaces one by a new part in its slot.
fn edit_parts(parts: &mut Vec<Part>, levels: u8, values: &mut Values) {
    let (choice, some) = (values.rng.u8(..4), values.rng.choice(0..parts.len()));
    match (choice, some) {
        (0, Some(index)) => parts[index].label = values.label(),
        (1 | 2, Some(index)) => drop(parts.remove(index)),
        _ => (),
    }
    if let (2 | 3, Some(slot)) = (choice, (0..SLOTS).find(|slot| parts.iter().all(|part| part.slot != *slot))) {
        parts.push(Part { id: values.number(), slot, label: values.label(), parts: values.parts(levels) });
    }
}
