//! `valetkey alerts`, with webhooks that misbehave.

use std::{
    fs::{self, File},
    io::{BufRead, BufReader, Read, Write},
    net::TcpListener,
    sync::{Arc, Mutex},
};

use crate::{payments::approvals::request, support::*};

const SECRET_PATH: &str = "/hooks/a-secret-path";

#[derive(Clone)]
struct Post {
    path: String,
    id: String,
    body: Value,
}

/// It gives each of `answers` in turn, and then 200. For an empty one, it keeps the connection and says nothing.
struct Webhook {
    url: String,
    posts: Arc<Mutex<Vec<Post>>>,
}

impl Webhook {
    fn start(answers: &'static [&'static str]) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}{SECRET_PATH}", listener.local_addr().unwrap());
        let posts = Arc::new(Mutex::new(Vec::new()));
        let seen = posts.clone();
        std::thread::spawn(move || {
            let mut hanging = Vec::new();
            for (socket, answer) in listener.incoming().zip(answers.iter().chain(std::iter::repeat(&"200 OK"))) {
                let mut socket = BufReader::new(socket.unwrap());
                let head: Vec<_> = (&mut socket).lines().map(Result::unwrap).take_while(|it| !it.is_empty()).collect();
                let header = |name: &str| head.iter().find_map(|line| line.strip_prefix(name)).unwrap().to_owned();
                let mut body = vec![0; header("content-length: ").parse().unwrap()];
                socket.read_exact(&mut body).unwrap();
                let path = head[0].split(' ').nth(1).unwrap().to_owned();
                seen.lock().unwrap().push(Post {
                    path,
                    id: header("webhook-id: "),
                    body: serde_json::from_slice(&body).unwrap(),
                });
                if answer.is_empty() {
                    hanging.push(socket);
                } else {
                    write!(socket.get_mut(), "HTTP/1.1 {answer}\r\nconnection: close\r\ncontent-length: 0\r\n\r\n")
                        .unwrap();
                }
            }
        });
        Self { url, posts }
    }

    async fn first_posts(&self, count: usize) -> Vec<Post> {
        eventually("the alerts are posted", async || self.posts.lock().unwrap().len() >= count).await;
        self.posts.lock().unwrap()[..count].to_vec()
    }
}

async fn desk(shell: &Shell) -> User {
    let user = shell.user_with(|policy| policy.allow("100", "usdc").with_scope("may:ask,may:delegate")).await;
    fs::write(shell.folder.path().join("owner.key"), user.wallet.reveal()).unwrap();
    user
}

fn watch(shell: &Shell, url: &str) -> Reaped {
    let log = File::options().create(true).append(true).open(shell.folder.path().join("log")).unwrap();
    let mut command = shell.command("alerts -k owner.key --state state.json");
    Reaped(command.env("VALETKEY_WEBHOOK_URL", url).stderr(log).spawn().unwrap())
}

fn file(shell: &Shell, name: &str) -> String {
    fs::read_to_string(shell.folder.path().join(name)).unwrap_or_default()
}

#[tokio::test(flavor = "multi_thread")]
async fn an_alert_is_sent_again_until_it_is_taken_and_follows_no_redirect() {
    let shell = Shell::new("").await;
    desk(&shell).await.pay(80).await.unwrap();
    let webhook = Webhook::start(&["307 Elsewhere\r\nlocation: /elsewhere", "500 Broken"]);
    let _watching = watch(&shell, &webhook.url);

    let posts = webhook.first_posts(3).await;
    assert_eq!(posts[0].body["type"], "near_limit");
    assert!(posts.iter().all(|post| post.path == SECRET_PATH && post.id == posts[0].id));
    let log = file(&shell, "log");
    assert!(log.contains("sent again") && !log.contains(SECRET_PATH), "{log}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_webhook_that_hangs_stalls_nothing_and_a_restart_sends_only_what_was_not_taken() {
    let shell = Shell::new("").await;
    let user = desk(&shell).await;
    user.pay(80).await.unwrap();
    let webhook = Webhook::start(&[""]);
    let watching = watch(&shell, &webhook.url);
    webhook.first_posts(1).await;
    user.bot.request_approval(&request(anyone(), 400, "rent")).await.unwrap();
    let [hung, taken] = &webhook.first_posts(2).await[..] else { panic!() };
    assert_eq!(taken.body["type"], "approval_requested");
    eventually("it is noted as sent", async || !file(&shell, "state.json").contains(&taken.id)).await;
    drop(watching);

    let _watching = watch(&shell, &webhook.url);
    assert_eq!(webhook.first_posts(3).await[2].id, hung.id);
    shell.broker.grant(&user.wallet, |policy| Policy { application: "new".into(), ..policy }).await;
    assert_eq!(webhook.first_posts(4).await[3].body["type"], "key_granted");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_sub_key_that_is_refused_and_at_once_revoked_is_told_of() {
    let shell = Shell::new("").await;
    let (user, webhook) = (desk(&shell).await, Webhook::start(&[]));
    let _watching = watch(&shell, &webhook.url);
    eventually("it has looked", async || file(&shell, "log").contains("Watching")).await;

    let probe = user.hire(|terms| terms.allow("1", "usdc").with_name("probe")).await.unwrap();
    assert_eq!(reason(probe.pay(2).await), Reason::AllowanceExceeded);
    user.bot.revoke(probe.key.address()).await.unwrap();
    let alert = webhook.first_posts(1).await.remove(0).body;
    assert_eq!((&alert["type"], &alert["data"]["name"]), (&json!("refused"), &json!("arcade/probe")));
}
