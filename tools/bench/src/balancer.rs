//! One address for several coordinators, as a Kubernetes Service gives: each new connection goes to
//! one that is ready, and stays there.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};

use anyhow::Result;

fn is_ready(address: &str) -> io::Result<bool> {
    let mut socket = TcpStream::connect(address)?;
    socket.write_all(b"GET /readyz HTTP/1.0\r\n\r\n")?;
    let mut status = [0; 12];
    socket.read_exact(&mut status)?;
    Ok(status.ends_with(b"200"))
}

fn relay(client: &TcpStream, server: &TcpStream) -> io::Result<()> {
    for (from, to) in [(client, server), (server, client)] {
        let (mut from, mut to) = (from.try_clone()?, to.try_clone()?);
        to.set_nodelay(true)?;
        std::thread::spawn(move || {
            io::copy(&mut from, &mut to).ok();
            to.shutdown(Shutdown::Write).ok();
        });
    }
    Ok(())
}

/// Gives the balancer's URL. The balancer runs until the program ends.
pub fn start(mut addresses: Vec<String>) -> Result<String> {
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let url = format!("http://{}", listener.local_addr()?);
    std::thread::spawn(move || {
        for client in listener.incoming().flatten() {
            addresses.rotate_left(1);
            // A probe must fail twice to count, as in the manifests.
            let mut twice = addresses.iter().chain(&addresses);
            let ready = twice.find(|address| is_ready(address).unwrap_or(false));
            if let Some(Ok(server)) = ready.map(TcpStream::connect) {
                relay(&client, &server).ok();
            }
        }
    });
    Ok(url)
}
