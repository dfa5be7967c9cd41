//! A proxy on loopback in front of the test's database, which counts round trips and can cut one.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::{Db, Kind};

/// What becomes of one request.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Cut {
    /// It never reaches the server.
    Before,
    /// The server gets its first half.
    During,
    /// The server carries it out, and the reply is lost.
    After,
}

#[derive(Default)]
struct State {
    round_trips: usize,
    cut: Option<(usize, Cut)>,
    /// How many more bytes of replies pass before a connection is cut.
    replies_left: Option<usize>,
    clients: Vec<TcpStream>,
    stopped: bool,
}

pub struct Proxy {
    pub url: String,
    address: std::net::SocketAddr,
    state: Arc<Mutex<State>>,
}

impl Proxy {
    pub fn new(db: &Db) -> Self {
        let authority = db.url.split('/').nth(2).unwrap();
        let host = authority.rsplit('@').next().unwrap();
        let server = if host.contains(':') {
            host.to_owned()
        } else {
            format!("{host}:{}", if db.kind == Kind::Postgres { 5432 } else { 3306 })
        };
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let (address, state) = (listener.local_addr().unwrap(), Arc::<Mutex<State>>::default());
        let shared = state.clone();
        std::thread::spawn(move || {
            for client in listener.incoming().flatten().take_while(|_| !shared.lock().unwrap().stopped) {
                shared.lock().unwrap().clients.push(client.try_clone().unwrap());
                relay(client, TcpStream::connect(&server).unwrap(), shared.clone());
            }
        });
        let url = db.url.replacen(authority, &format!("{}{address}", &authority[..authority.len() - host.len()]), 1);
        Self { url, address, state }
    }

    /// The round trips since the last call.
    pub fn take_round_trips(&self) -> usize {
        std::mem::take(&mut self.state.lock().unwrap().round_trips)
    }

    /// Cuts the connection at the round trip with this number, counted from 1 and from now.
    pub fn cut(&self, round_trip: usize, cut: Cut) {
        let mut state = self.state.lock().unwrap();
        (state.round_trips, state.cut) = (0, Some((round_trip, cut)));
    }

    /// Cuts the connection once the server has sent so many more bytes.
    pub fn cut_replies_after(&self, bytes: usize) {
        self.state.lock().unwrap().replies_left = Some(bytes);
    }

    /// Closes the connections without a word, as a load balancer does with idle ones.
    pub fn drop_connections(&self) {
        self.state.lock().unwrap().clients.drain(..).for_each(|client| drop(client.shutdown(Shutdown::Both)));
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.state.lock().unwrap().stopped = true;
        self.drop_connections();
        drop(TcpStream::connect(self.address));
    }
}

/// Whether the server spoke last, and whether its next words are to be lost.
#[derive(Default)]
struct Turn {
    answered: bool,
    lose_reply: bool,
}

fn relay(client: TcpStream, server: TcpStream, state: Arc<Mutex<State>>) {
    let turn = Arc::new(Mutex::new(Turn { answered: true, lose_reply: false }));
    let (replies, shared) = (turn.clone(), state.clone());
    pump(&server, &client, move |bytes| {
        let mut turn = replies.lock().unwrap();
        turn.answered = true;
        let left = &mut shared.lock().unwrap().replies_left;
        match left.take() {
            _ if turn.lose_reply => (0, false),
            Some(last) if last < bytes => (last, false),
            more => {
                *left = more.map(|more| more - bytes);
                (bytes, true)
            }
        }
    });
    pump(&client, &server, move |bytes| {
        let (mut turn, mut state) = (turn.lock().unwrap(), state.lock().unwrap());
        state.round_trips += usize::from(std::mem::take(&mut turn.answered));
        let now = state.round_trips;
        match state.cut.take_if(|(at, _)| *at == now) {
            Some((_, Cut::Before)) => (0, false),
            Some((_, Cut::During)) => (bytes / 2, false),
            cut => {
                turn.lose_reply |= cut.is_some();
                (bytes, true)
            }
        }
    });
}

/// `decide` says how many of some bytes to pass on, and whether to go on after them.
fn pump(from: &TcpStream, to: &TcpStream, mut decide: impl FnMut(usize) -> (usize, bool) + Send + 'static) {
    let (mut from, mut to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
    to.set_nodelay(true).and_then(|()| from.set_read_timeout(Some(Duration::from_secs(60)))).unwrap();
    std::thread::spawn(move || {
        let mut buffer = vec![0; 1 << 16];
        while let Ok(bytes @ 1..) = from.read(&mut buffer) {
            let (passed, goes_on) = decide(bytes);
            if to.write_all(&buffer[..passed]).is_err() || !goes_on {
                break;
            }
        }
        drop((from.shutdown(Shutdown::Both), to.shutdown(Shutdown::Both)));
    });
}
