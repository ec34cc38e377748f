use indymilter::{
    Actions, ProtoOpts, SocketInfo, Status,
    message::{
        self,
        command::{Command, ConnInfoPayload, EnvAddrPayload, HeloPayload, OptNegPayload},
    },
};
use tokio::net::TcpStream;

use tokio::sync::watch;

use super::*;
use crate::{
    config::{self, reader::endpoint::Endpoint},
    engine::Engine,
};

/// The kind of the reply.
async fn send(stream: &mut TcpStream, command: Command) -> io::Result<u8> {
    message::write(stream, command.into_message()).await?;
    Ok(message::read(stream).await?.kind)
}

async fn connect(endpoint: &Endpoint) -> TcpStream {
    let Endpoint::Tcp(address) = endpoint else { unreachable!() };
    let mut stream = TcpStream::connect(address).await.unwrap();
    let offer = OptNegPayload { version: 6, actions: Actions::all(), opts: ProtoOpts::all() };
    let client =
        ConnInfoPayload { hostname: c"h".into(), socket_info: SocketInfo::Inet(([192, 0, 2, 1], 1).into()) };
    send(&mut stream, Command::OptNeg(offer)).await.unwrap();
    send(&mut stream, Command::ConnInfo(client)).await.unwrap();
    stream
}

#[tokio::test]
async fn a_panic_in_one_connection_harms_no_other() {
    let config = config::for_test(
        "[milter]\nlisten = 'inet:127.0.0.1:0'\n[[access]]\nclients = '192.0.2.1'\naction = 'reject'",
    );
    let listener = Listener::bind(&config.milter.listen[0], &config.milter).unwrap();
    let endpoint = listener.endpoint().unwrap();
    let (_sender, current) = watch::channel(Engine::new(config));
    let callbacks = callbacks::new(current.clone()).on_helo(|_, name| {
        Box::pin(async move { if name.is_empty() { Status::Continue } else { panic!("on purpose") } })
    });
    let dialogue = async {
        let earlier = connect(&endpoint).await;
        let mut victim = connect(&endpoint).await;
        assert!(send(&mut victim, Command::Helo(HeloPayload { hostname: c"x".into() })).await.is_err());
        for mut stream in [earlier, connect(&endpoint).await] {
            assert_eq!(
                send(&mut stream, Command::Mail(EnvAddrPayload { args: vec![c"<>".into()] })).await.unwrap(),
                b'y'
            );
        }
    };
    Server::new(vec![listener], current).serve_with(callbacks, 10, dialogue).await.unwrap();
}
