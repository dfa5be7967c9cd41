struct Line;

fn lines(session: &mut diesel_uow::Session) {
    session.repository::<Line>();
}

fn main() {}
