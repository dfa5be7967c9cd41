//! A proxy on loopback that understands both servers' protocols well enough to spoil one round trip.
//! It makes up no reply: a request that is to fail is swapped for one that the server really fails.

use std::collections::HashMap;
use std::io::{self, BufReader, BufWriter, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Condvar, Mutex};
use std::time::Duration;

use super::fault::Fault;
use crate::support::{Cut, Db, Kind};

/// The round trip that was spoiled.
#[derive(Debug)]
pub struct Hit {
    pub fault: Fault,
    pub sql: String,
    /// Whether it is a `COMMIT`, or a write that is a transaction of its own.
    pub commits: bool,
}

#[derive(Default)]
struct Plan {
    /// How many round trips are still to pass, and what becomes of the next.
    armed: Option<(usize, Fault)>,
    hit: Option<Hit>,
    stopped: bool,
}

pub struct Proxy {
    pub url: String,
    address: SocketAddr,
    plan: Arc<Mutex<Plan>>,
}

impl Proxy {
    pub fn new(db: &Db) -> Self {
        let (kind, authority) = (db.kind, db.url.split('/').nth(2).unwrap());
        let host = authority.rsplit('@').next().unwrap();
        let server = if host.contains(':') { host.to_owned() } else { format!("{host}:{}", db.pick(0, 5432, 3306)) };
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let (address, plan) = (listener.local_addr().unwrap(), Arc::<Mutex<Plan>>::default());
        let shared = plan.clone();
        std::thread::spawn(move || {
            for client in listener.incoming().flatten().take_while(|_| !shared.lock().unwrap().stopped) {
                Connection::start(kind, client, TcpStream::connect(&server).unwrap(), shared.clone());
            }
        });
        let url = db.url.replacen(authority, &format!("{}{address}", &authority[..authority.len() - host.len()]), 1);
        Self { url: url + db.pick("", "&sslmode=disable&gssencmode=disable", ""), address, plan }
    }

    /// Lets so many round trips pass, on whichever connections, and spoils the next.
    pub fn arm(&self, passing: usize, fault: Fault) {
        self.plan.lock().unwrap().armed = Some((passing, fault));
    }

    /// `None` if the round trip never came.
    pub fn disarm(&self) -> Option<Hit> {
        let mut plan = self.plan.lock().unwrap();
        plan.armed = None;
        plan.hit.take()
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.plan.lock().unwrap().stopped = true;
        drop(TcpStream::connect(self.address));
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Purpose {
    Prepare,
    Execute,
    /// A login, a ping or an option. No statement runs, so only the connection can fail.
    Other,
    /// The client waits for no answer, so it is no round trip.
    Unanswered,
}

struct Request {
    bytes: Vec<u8>,
    purpose: Purpose,
    sql: String,
}

#[derive(Default)]
struct State {
    /// The text of each prepared statement, by its name or number.
    prepared: HashMap<Vec<u8>, String>,
    /// MariaDB gives a statement's number in its reply.
    preparing: Option<String>,
    /// The last text that MariaDB got to run unprepared.
    script: String,
    /// PostgreSQL's last word on the transaction: `I` for none. It is 0 during the login.
    status: u8,
    /// Whether PostgreSQL has yet to answer a request in full.
    is_busy: bool,
    is_closed: bool,
    lose_reply: bool,
    /// The client must not see that a `ROLLBACK` of ours succeeded.
    hide_completion: bool,
}

struct Connection {
    kind: Kind,
    client: TcpStream,
    server: TcpStream,
    plan: Arc<Mutex<Plan>>,
    state: Mutex<State>,
    answered: Condvar,
}

impl Connection {
    fn start(kind: Kind, client: TcpStream, server: TcpStream, plan: Arc<Mutex<Plan>>) {
        client.set_nodelay(true).and(server.set_nodelay(true)).unwrap();
        // A client that waits for a reply that will never come fails, and does not hang.
        client.set_read_timeout(Some(Duration::from_secs(120))).unwrap();
        let connection =
            Arc::new(Self { kind, client, server, plan, state: Mutex::default(), answered: Condvar::new() });
        for direction in [Self::pass_requests, Self::pass_replies] {
            let connection = connection.clone();
            std::thread::spawn(move || {
                drop(direction(&connection));
                drop((connection.client.shutdown(Shutdown::Both), connection.server.shutdown(Shutdown::Both)));
                connection.state.lock().unwrap().is_closed = true;
                connection.answered.notify_one();
            });
        }
    }

    fn pass_requests(&self) -> io::Result<()> {
        let (mut from, mut to) = (BufReader::new(&self.client), &self.server);
        if self.kind == Kind::Postgres {
            // Only the first message has no letter before its length.
            let bytes = frame(&mut from, 4, |head| big_endian(head) - 4)?;
            self.pass(Request { bytes, purpose: Purpose::Other, sql: "(login)".to_owned() }, &mut to)?;
        }
        loop {
            let request = match self.kind {
                Kind::Postgres => self.postgres_request(&mut from)?,
                _ => self.mariadb_request(&mut from)?,
            };
            self.pass(request, &mut to)?;
        }
    }

    fn pass(&self, Request { bytes, purpose, sql }: Request, to: &mut impl Write) -> io::Result<()> {
        if self.kind == Kind::Postgres {
            // A client may send several requests at once. They pass one by one, so that a fault meets only its own.
            let mut state = self
                .answered
                .wait_while(self.state.lock().unwrap(), |state| state.is_busy && !state.is_closed)
                .unwrap();
            if state.is_closed {
                return Err(io::ErrorKind::ConnectionAborted.into());
            }
            state.is_busy = state.status != 0;
        }
        let Some(fault) = self.due(purpose) else { return to.write_all(&bytes) };
        let mut state = self.state.lock().unwrap();
        let is_commit = sql.starts_with("COMMIT");
        let writes = ["INSERT ", "UPDATE ", "DELETE "].iter().any(|verb| sql.contains(verb));
        let commits = is_commit || sql == SOME_SCRIPT || (state.status == b'I' && writes);
        self.plan.lock().unwrap().hit = Some(Hit { fault, sql, commits });
        match fault {
            Fault::Cut(Cut::Before) => Err(io::ErrorKind::ConnectionAborted.into()),
            Fault::Cut(Cut::During) => {
                to.write_all(&bytes[..bytes.len() / 2]).and(Err(io::ErrorKind::ConnectionAborted.into()))
            }
            Fault::Cut(Cut::After) => {
                state.lose_reply = true;
                to.write_all(&bytes)
            }
            _ if self.kind == Kind::Postgres => {
                // A `COMMIT` that fails there ends the transaction.
                state.hide_completion = is_commit && purpose == Purpose::Execute;
                let sql = format!("{}{}\0", if state.hide_completion { "ROLLBACK; " } else { "" }, fault.on_postgres());
                to.write_all(&[b"Q", &(sql.len() as u32 + 4).to_be_bytes()[..], sql.as_bytes()].concat())
            }
            _ => {
                state.preparing = None;
                let sql = fault.on_mariadb();
                to.write_all(&[&(sql.len() as u32 + 1).to_le_bytes()[..], &[COM_QUERY], sql.as_bytes()].concat())
            }
        }
    }

    /// Counts a round trip, and gives its fault if it is the one.
    fn due(&self, purpose: Purpose) -> Option<Fault> {
        let mut plan = self.plan.lock().unwrap();
        let (passing, fault) = plan.armed.take_if(|_| purpose != Purpose::Unanswered)?;
        match (passing, fault, purpose) {
            (0, Fault::Cut(_), _) | (0, _, Purpose::Prepare | Purpose::Execute) => Some(fault),
            (0, ..) => Some(Fault::Cut(Cut::Before)),
            _ => {
                plan.armed = Some((passing - 1, fault));
                None
            }
        }
    }

    /// All the messages up to the one after which the client waits.
    fn postgres_request(&self, from: &mut impl Read) -> io::Result<Request> {
        let mut request = Request { bytes: Vec::new(), purpose: Purpose::Other, sql: "(login)".to_owned() };
        loop {
            let message = postgres_message(from)?;
            let mut texts = message[5..].split(|&byte| byte == 0);
            let (first, second) = (texts.next().unwrap_or_default(), texts.next().unwrap_or_default());
            let prepared = &mut self.state.lock().unwrap().prepared;
            match message[0] {
                b'Q' => (request.purpose, request.sql) = (Purpose::Execute, text(first)),
                b'P' => {
                    (request.purpose, request.sql) = (Purpose::Prepare, text(second));
                    prepared.insert(first.to_vec(), text(second));
                }
                b'B' => (request.purpose, request.sql) = (Purpose::Execute, prepared[second].clone()),
                // No client waits for the closing of a prepared statement.
                b'X' | b'C' => request.purpose = Purpose::Unanswered,
                _ => {}
            }
            request.bytes.extend(&message);
            if b"QSpX".contains(&message[0]) {
                return Ok(request);
            }
        }
    }

    fn mariadb_request(&self, from: &mut impl Read) -> io::Result<Request> {
        let bytes = mariadb_packet(from)?;
        let mut state = self.state.lock().unwrap();
        let (purpose, sql) = match bytes[3..] {
            [0, COM_QUERY, ..] => {
                state.script = text(&bytes[5..]);
                (Purpose::Execute, state.script.clone())
            }
            // Diesel turns an option on before a script and off after it, and the three fail as one call.
            [0, COM_SET_OPTION, 0, 0] => (Purpose::Other, SOME_SCRIPT.to_owned()),
            [0, COM_SET_OPTION, ..] => (Purpose::Other, state.script.clone()),
            [0, COM_STMT_PREPARE, ..] => (Purpose::Prepare, state.preparing.insert(text(&bytes[5..])).clone()),
            [0, COM_STMT_EXECUTE, ..] => (Purpose::Execute, state.prepared[&bytes[5..9]].clone()),
            [0, COM_STMT_RESET, ..] => (Purpose::Other, state.prepared[&bytes[5..9]].clone()),
            [0, COM_QUIT | COM_STMT_SEND_LONG_DATA | COM_STMT_CLOSE, ..] => (Purpose::Unanswered, String::new()),
            [0, command, ..] => (Purpose::Other, format!("(command {command})")),
            _ => (Purpose::Other, "(login)".to_owned()),
        };
        Ok(Request { bytes, purpose, sql })
    }

    fn pass_replies(&self) -> io::Result<()> {
        let (mut from, mut to) = (BufReader::new(&self.server), BufWriter::new(&self.client));
        if self.kind == Kind::Mariadb {
            to.write_all(&without_tls(mariadb_packet(&mut from)?))?;
        }
        loop {
            if from.buffer().is_empty() {
                to.flush()?;
            }
            let is_postgres = self.kind == Kind::Postgres;
            let message = if is_postgres { postgres_message(&mut from) } else { mariadb_packet(&mut from) }?;
            let mut state = self.state.lock().unwrap();
            if state.lose_reply {
                // PostgreSQL may speak before it is done, and has committed only when it is ready again.
                if is_postgres && state.status != 0 && message[0] != b'Z' {
                    continue;
                }
                return Ok(());
            }
            match message[..] {
                [b'Z', .., status] if is_postgres => {
                    (state.status, state.hide_completion, state.is_busy) = (status, false, false);
                    self.answered.notify_one();
                }
                [b'C', ..] if state.hide_completion => continue,
                _ => {}
            }
            if let Some(sql) = state.preparing.take().filter(|_| message[4] == 0) {
                state.prepared.insert(message[5..9].to_vec(), sql);
            }
            drop(state);
            to.write_all(&message)?;
        }
    }
}

/// A script whose text is yet to come. It may be a `COMMIT`.
const SOME_SCRIPT: &str = "(the start of a script)";

const COM_QUIT: u8 = 0x01;
const COM_QUERY: u8 = 0x03;
const COM_STMT_PREPARE: u8 = 0x16;
const COM_STMT_EXECUTE: u8 = 0x17;
const COM_STMT_SEND_LONG_DATA: u8 = 0x18;
const COM_STMT_CLOSE: u8 = 0x19;
const COM_STMT_RESET: u8 = 0x1a;
const COM_SET_OPTION: u8 = 0x1b;

/// MariaDB's greeting without the offer to encrypt. The capabilities lie 14 bytes past the version's end.
fn without_tls(mut greeting: Vec<u8>) -> Vec<u8> {
    let end = 4 + greeting[4..].iter().position(|&byte| byte == 0).expect("a greeting");
    greeting[end + 15] &= !0x08;
    greeting
}

fn postgres_message(from: &mut impl Read) -> io::Result<Vec<u8>> {
    frame(from, 5, |head| big_endian(&head[1..]) - 4)
}

fn mariadb_packet(from: &mut impl Read) -> io::Result<Vec<u8>> {
    frame(from, 4, |head| big_endian(&[head[2], head[1], head[0]]))
}

/// A head of a fixed size, and the body whose size it gives.
fn frame(from: &mut impl Read, head: usize, body: fn(&[u8]) -> usize) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; head];
    from.read_exact(&mut bytes)?;
    bytes.resize(head + body(&bytes), 0);
    from.read_exact(&mut bytes[head..]).map(|()| bytes)
}

fn big_endian(bytes: &[u8]) -> usize {
    bytes.iter().fold(0, |number, &byte| number << 8 | usize::from(byte))
}

fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}
