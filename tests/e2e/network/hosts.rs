//! Test hosts: network namespaces around a bridge that has a namespace of its own, so that none
//! of them has a way to the machine's network. Each lasts as long as the process that holds it.

use std::ffi::OsStr;
use std::process::Command;

use rayorch_tests::process::{Background, wait_until};
use rayorch_tests::{Finished, Scratch};

struct Namespace {
    _holder: Background,
    pid: String,
}

impl Namespace {
    /// `unshare` is that program with its flags. The error is what it said.
    fn hold(unshare: &mut Command) -> Result<Self, String> {
        let script = "ip link set lo up && echo held by $$ >&2 && exec sleep 600";
        let mut holder = Background::start(unshare.args(["sh", "-c", script]));
        let pid = |holder: &Background| {
            Some(holder.stderr().split_once("held by ")?.1.strip_suffix('\n')?.to_owned())
        };
        wait_until("the namespace is made or refused", || {
            pid(&holder).is_some() || holder.has_ended()
        });
        let pid = pid(&holder).ok_or_else(|| holder.stderr())?;
        Ok(Self { _holder: holder, pid })
    }

    /// `nsenter` becomes the program, so signals reach it directly.
    fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new("nsenter");
        command.args(["--target", &self.pid, "--user", "--net", "--preserve-credentials"]);
        command.arg(program).env("PATH", admin_path());
        command
    }

    #[track_caller]
    fn shell(&self, script: &str) -> String {
        Finished::from(self.command("sh").args(["-ec", script]).output().unwrap()).exits(0).stdout
    }
}

/// Debian keeps `nft` off an ordinary user's PATH.
fn admin_path() -> String {
    format!("{}:/usr/sbin:/sbin", std::env::var("PATH").unwrap())
}

pub struct Network {
    switch: Namespace,
    hosts: Vec<Namespace>,
    delay_lines: Vec<Background>,
    sockets: Scratch,
}

impl Network {
    /// Makes the hosts `0..count`, or says why the test is skipped.
    pub fn new(count: usize) -> Option<Self> {
        let mut unshare = Command::new("env");
        unshare.args(["unshare", "--user", "--map-root-user", "--net"]).env("PATH", admin_path());
        let switch = Namespace::hold(&mut unshare).map_err(|why| skip(&why)).ok()?;
        switch.shell("ip link add name switch up type bridge");
        let mut network =
            Self { switch, hosts: Vec::new(), delay_lines: Vec::new(), sockets: Scratch::new() };
        (0..count).for_each(|_| network.add_host());
        Some(network)
    }

    fn add_host(&mut self) {
        let number = self.hosts.len();
        let host = Namespace::hold(self.switch.command("unshare").arg("--net")).unwrap();
        self.switch.shell(&format!(
            "ip link add name port{number} type veth peer name wire netns {}
             ip link set port{number} master switch up",
            host.pid
        ));
        // Without gso_max_segs, a burst of datagrams would cross, and be dropped, as one packet.
        host.shell(&format!(
            "ip address add {}/24 dev wire
             ip link set wire gso_max_segs 1 up
             nft 'add table ip faults; add chain ip faults arriving {{ type filter hook input priority 0; }}'",
            Self::address(number)
        ));
        self.hosts.push(host);
    }

    pub fn address(host: usize) -> String {
        format!("10.77.0.{}", host + 1)
    }

    /// `command`, moved to `host`.
    pub fn on(&self, host: usize, command: &Command) -> Command {
        let mut moved = self.hosts[host].command(command.get_program());
        moved.args(command.get_args()).current_dir(command.get_current_dir().unwrap());
        for (name, value) in command.get_envs() {
            match value {
                Some(value) => moved.env(name, value),
                None => moved.env_remove(name),
            };
        }
        moved
    }

    /// Packets are dropped as they arrive, because a sender is told of those dropped as they leave.
    fn drop_arriving(&self, matching: &str) {
        for host in &self.hosts {
            host.shell(&format!("nft 'add rule ip faults arriving {matching} counter drop'"));
        }
    }

    pub fn lose_percent(&self, percent: u32) {
        self.drop_arriving(&format!("numgen random mod 100 < {percent}"));
    }

    pub fn cut_off(&self, host: usize) {
        self.drop_arriving(&format!("ip saddr {}", Self::address(host)));
        self.drop_arriving(&format!("ip daddr {}", Self::address(host)));
    }

    /// Stops dropping packets, and tells how many were dropped.
    pub fn heal(&self) -> u64 {
        let heal = |host: &Namespace| -> u64 {
            let rules = host.shell("nft list ruleset; nft flush chain ip faults arriving");
            rules.split("counter packets ").skip(1).map(leading_number).sum()
        };
        self.hosts.iter().map(heal).sum()
    }

    /// Delays each packet between two hosts by `ms`: by half of that on the link of each.
    /// This uses wirefilter between two tap devices, since not every kernel has netem.
    pub fn delay(&mut self, ms: u64) -> Option<()> {
        if let Err(error) = std::fs::File::options().write(true).open("/dev/net/tun") {
            skip(&format!("/dev/net/tun: {error}"));
            return None;
        }
        for host in 0..self.hosts.len() {
            self.switch.shell(&format!(
                "ip tuntap add near{host} mode tap
                 ip tuntap add far{host} mode tap
                 ip link add name stub{host} up type bridge
                 ip link set port{host} master stub{host}
                 ip link set near{host} master stub{host} up
                 ip link set far{host} master switch up"
            ));
            let hub = format!("hub{host}");
            self.start_vde(&format!("vde_switch --hub --tap near{host} --sock {hub}"));
            wait_until("the hub listens", || self.sockets.path(&hub).join("ctl").exists());
            self.start_vde(&format!("wirefilter -v $PWD/{hub}:tap://far{host} -d {}", ms / 2));
        }
        Some(())
    }

    /// These programs stop at the end of their input, so each gets a pipe that never ends.
    fn start_vde(&mut self, program: &str) {
        let script = format!("mkfifo input$$ && exec {program} <>input$$");
        let mut command = self.switch.command("sh");
        command.args(["-c", &script]).current_dir(self.sockets.path(""));
        self.delay_lines.push(Background::start(&mut command));
    }

    pub fn received_bytes(&self, host: usize) -> u64 {
        let links = self.hosts[host].shell("ip -json -statistics link show wire");
        let links: serde_json::Value = serde_json::from_str(&links).unwrap();
        links[0]["stats64"]["rx"]["bytes"].as_u64().unwrap()
    }

    /// The shortest of a few.
    pub fn round_trip_ms(&self, from: usize, to: usize) -> u64 {
        let report =
            self.hosts[from].shell(&format!("ping -nq -c5 -i0.2 -w30 {}", Self::address(to)));
        leading_number(report.split_once(" = ").unwrap().1)
    }
}

fn leading_number(text: &str) -> u64 {
    text.split([' ', '.']).next().unwrap().parse().unwrap()
}

fn skip(why: &str) {
    assert!(std::env::var_os("CI").is_none(), "CI must be able to make test hosts: {why}");
    // Not `eprintln!`, which the test harness hides when a test passes.
    let line = format!("skipped: this user cannot make test hosts: {}\n", why.trim());
    std::io::Write::write_all(&mut std::io::stderr(), line.as_bytes()).unwrap();
}
