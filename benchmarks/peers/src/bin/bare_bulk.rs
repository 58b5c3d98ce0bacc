//! The limit for `bulk`: a block of bytes one way and a byte back, on a blocking socket with buffers that are reused.
//! usage: bare_bulk a|b PORT SIZE ROUNDS. `a` prints the rounds per second.
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::Instant;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<String> = std::env::args().collect();
    let (address, rounds) = (("127.0.0.1", arguments[2].parse::<u16>()?), arguments[4].parse::<u32>()?);
    let mut block = vec![b'x'; arguments[3].parse()?];
    if arguments[1] == "a" {
        let mut socket = TcpStream::connect(address)?;
        socket.set_nodelay(true)?;
        let began = Instant::now();
        for _ in 0..rounds {
            socket.write_all(&block)?;
            socket.read_exact(&mut [0])?;
        }
        println!("{:.1}", f64::from(rounds) / began.elapsed().as_secs_f64());
    } else {
        let (mut socket, _) = TcpListener::bind(address)?.accept()?;
        socket.set_nodelay(true)?;
        while socket.read_exact(&mut block).is_ok() {
            socket.write_all(&[1])?;
        }
    }
    Ok(())
}
