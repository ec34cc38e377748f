//! One short handler for each milter event.

use std::{ffi::CString, sync::Arc};

use indymilter::{Actions, Callbacks, Context, EomContext, NegotiateContext, ProtoOpts, SocketInfo, Status};

use super::{Current, connection::Connection, macros, negotiation};
use crate::engine::Engine;

pub struct State {
    /// A connection keeps the configuration that it negotiated for.
    engine: Arc<Engine>,
    options: ProtoOpts,
    connection: Option<Connection>,
}

fn connection(state: &mut Option<State>) -> Option<&mut Connection> {
    state.as_mut()?.connection.as_mut()
}

pub fn new(current: Current) -> Callbacks<State> {
    Callbacks::new()
        .on_negotiate(move |cx, actions, options| {
            Box::pin(negotiate(cx, current.borrow().clone(), actions, options))
        })
        .on_connect(|cx, host, socket| Box::pin(connect(cx, host, socket)))
        .on_helo(|cx, name| Box::pin(helo(cx, name)))
        .on_mail(|cx, arguments| Box::pin(mail(cx, arguments)))
        .on_rcpt(|cx, arguments| Box::pin(recipient(cx, arguments)))
        .on_header(|cx, name, value| Box::pin(header(cx, name, value)))
        .on_body(|cx, chunk| Box::pin(async move { body(cx, &chunk).await }))
        .on_eom(|cx| Box::pin(end_of_message(cx)))
        .on_abort(|cx| Box::pin(abort(cx)))
}

async fn negotiate(
    cx: &mut NegotiateContext<State>,
    engine: Arc<Engine>,
    actions: Actions,
    options: ProtoOpts,
) -> Status {
    cx.requested_opts = options & negotiation::options(&engine.config);
    cx.requested_actions = actions & negotiation::actions(engine.policy());
    if actions.contains(Actions::REQUEST_MACROS) {
        cx.requested_macros = macros::requests();
    }
    cx.data = Some(State { engine, options: cx.requested_opts, connection: None });
    Status::Continue
}

async fn connect(cx: &mut Context<State>, host: CString, socket: SocketInfo) -> Status {
    let Some(state) = &mut cx.data else { return Status::Continue };
    let client = macros::client(&cx.macros, &host, &socket);
    state
        .connection
        .insert(Connection::new(state.engine.clone(), state.options, client))
        .connect(&mut cx.reply)
        .await
}

async fn helo(cx: &mut Context<State>, name: CString) -> Status {
    connection(&mut cx.data).map_or(Status::Continue, |connection| connection.helo(&name.to_string_lossy()))
}

async fn mail(cx: &mut Context<State>, arguments: Vec<CString>) -> Status {
    let Some(connection) = connection(&mut cx.data) else { return Status::Continue };
    let (login, queue_id) = (macros::login(&cx.macros), macros::queue_id(&cx.macros));
    connection.mail(macros::sender(&cx.macros, &arguments), login.as_deref(), queue_id, &mut cx.reply).await
}

async fn recipient(cx: &mut Context<State>, arguments: Vec<CString>) -> Status {
    let Some(connection) = connection(&mut cx.data) else { return Status::Continue };
    connection
        .recipient(&macros::recipient(&cx.macros, &arguments), macros::queue_id(&cx.macros), &mut cx.reply)
        .await
}

async fn header(cx: &mut Context<State>, name: CString, value: CString) -> Status {
    connection(&mut cx.data)
        .map_or(Status::Continue, |connection| connection.header(name.as_bytes(), value.as_bytes()))
}

async fn body(cx: &mut Context<State>, chunk: &[u8]) -> Status {
    let Some(connection) = connection(&mut cx.data) else { return Status::Continue };
    connection.body(chunk).await
}

async fn end_of_message(cx: &mut EomContext<State>) -> Status {
    let Some(connection) = connection(&mut cx.data) else { return Status::Continue };
    connection.end_of_message(macros::queue_id(&cx.macros), &cx.actions, &mut cx.reply).await
}

async fn abort(cx: &mut Context<State>) -> Status {
    connection(&mut cx.data).map_or(Status::Continue, Connection::abort)
}
