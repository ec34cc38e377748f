//! The manual agrees with the program.

use std::{fs, path::Path};

use crate::*;

const CONFIGURATION: &str = include_str!("../../docs/configuration.md");
const OPERATION: &str = include_str!("../../docs/operation.md");

/// Each page's path and text.
fn pages() -> Vec<(std::path::PathBuf, String)> {
    let top = Path::new(env!("CARGO_MANIFEST_DIR"));
    let docs = fs::read_dir(top.join("docs")).unwrap().map(|entry| entry.unwrap().path());
    let paths = docs.chain(["README.md", "CONTRIBUTING.md"].map(|name| top.join(name)));
    let pages = paths.filter(|path| path.extension().is_some_and(|extension| extension == "md"));
    pages.map(|path| (path.clone(), fs::read_to_string(path).unwrap())).collect()
}

#[test]
fn every_example_is_valid() {
    let mut count = 0;
    for (path, text) in pages() {
        for example in text.split("```toml\n").skip(1).map(|rest| rest.split("```").next().unwrap()) {
            let site = Site::offline(example);
            let mut command = site.command();
            for (key, value) in example.lines().filter_map(|line| line.split_once(" = \"")) {
                let name = value.split('"').next().unwrap();
                match key.trim() {
                    "key_env" => _ = command.env(name, "key"),
                    "key_file" => _ = site.write(name, "key"),
                    "file" => _ = site.write(name, "# empty"),
                    _ => {}
                }
            }
            let output = support::daemon::run(command.arg("validate"), "");
            assert_eq!(output.code, 0, "{}:\n{example}{}", path.display(), output.stderr);
            count += 1;
        }
    }
    assert!(count >= 5, "only {count} examples were found");
}

#[test]
fn every_key_is_in_its_section_of_the_reference() {
    // The error for an unknown key names all the keys of its table.
    let keys = |start: &str| -> Vec<String> {
        let errors =
            Site::offline("").write("config.toml", format!("{start}\nzzzzzzzz = 1")).run("validate").stderr;
        let line = errors.lines().find(|line| line.contains("zzzzzzzz")).unwrap();
        line.split_once("use one of ").unwrap().1.split(", ").map(String::from).collect()
    };
    let section = |title: &str| {
        CONFIGURATION.split_once(&format!("# {title}\n")).expect(title).1.split("\n## ").next().unwrap()
    };
    let mut tables = vec![(
        "[[list]]\nzone = 'a.example'\n[[list.response]]".to_string(),
        "[[list.response]]".to_string(),
    )];
    for table in keys("") {
        let title = if CONFIGURATION.contains(&format!("# [[{table}]]")) {
            format!("[[{table}]]")
        } else {
            format!("[{table}]")
        };
        tables.push((title.clone(), if table == "defaults" { "[[list]]".into() } else { title }));
    }
    assert!(tables.len() > 10);
    for (start, title) in tables {
        for key in keys(&start) {
            assert!(section(&title).contains(&format!("`{key}`")), "{title} lacks {key}");
        }
    }
}

#[test]
fn every_metric_and_command_is_in_the_reference() {
    let dns = Dns::start(&[]);
    let daemon = Daemon::start(&dns, ONE_LIST);
    let (metrics, help) = (daemon.request("GET /metrics"), daemon.site.run("--help").stdout);
    let names: Vec<_> = metrics
        .lines()
        .filter_map(|line| line.strip_prefix("# TYPE dnsbl_milter_")?.split(' ').next())
        .collect();
    assert!(names.len() > 20);
    names.iter().for_each(|name| assert!(OPERATION.contains(&format!("`{name}`")), "{name} is missing"));

    let commands =
        help.split_once("Commands:\n").unwrap().1.lines().map_while(|line| line.split_whitespace().next());
    for command in commands.filter(|&command| command != "help") {
        assert!(OPERATION.contains(&format!("| `dnsbl-milter {command}")), "{command} is missing");
        assert_contains(&daemon.site.run("completions bash").stdout, command);
    }
}

#[test]
fn every_link_leads_somewhere() {
    let anchor = |line: &str| {
        let title = line.strip_prefix('#')?.trim_start_matches(['#', ' ']).to_lowercase().replace(' ', "-");
        Some(title.replace(|c: char| !c.is_alphanumeric() && !"-_".contains(c), ""))
    };
    for (path, text) in pages() {
        for link in text
            .split("](")
            .skip(1)
            .map(|rest| rest.split(')').next().unwrap())
            .filter(|link| !link.contains("://"))
        {
            let (file, fragment) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { path.clone() } else { path.with_file_name(file) };
            let has_anchor = || {
                fs::read_to_string(&target).unwrap().lines().filter_map(anchor).any(|title| title == fragment)
            };
            assert!(target.exists() && (fragment.is_empty() || has_anchor()), "{}: {link}", path.display());
        }
    }
}
