//! Imports point down: no files import each other in a circle, and the folders keep the order of the map.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::Path,
};

use syn::{Item, UseTree, Visibility, visit::Visit};

/// From the crate's root, such as `["config", "list"]`.
type ModulePath = Vec<String>;

#[derive(Default)]
struct Module {
    /// What it uses, as written.
    imports: Vec<Vec<String>>,
    /// What it only passes on, by name.
    exports: BTreeMap<String, Vec<String>>,
}

fn flatten(tree: &UseTree, prefix: &[String]) -> Vec<Vec<String>> {
    let with = |name: &syn::Ident| [prefix, &[name.to_string()]].concat();
    match tree {
        UseTree::Path(path) => flatten(&path.tree, &with(&path.ident)),
        UseTree::Name(name) => vec![with(&name.ident)],
        UseTree::Rename(name) => vec![with(&name.ident)],
        UseTree::Glob(_) => vec![prefix.into()],
        UseTree::Group(group) => group.items.iter().flat_map(|tree| flatten(tree, prefix)).collect(),
    }
}

impl Visit<'_> for Module {
    fn visit_path(&mut self, path: &syn::Path) {
        if path.segments.len() > 1 {
            self.imports.push(path.segments.iter().map(|segment| segment.ident.to_string()).collect());
        }
        syn::visit::visit_path(self, path);
    }
}

/// Reads a file and the modules under it, but neither their tests nor what they borrow from the tests.
fn read(file: &Path, path: ModulePath, modules: &mut BTreeMap<ModulePath, Module>) {
    let mut module = Module::default();
    for item in syn::parse_file(&fs::read_to_string(file).unwrap()).unwrap().items {
        match item {
            Item::Mod(child) if child.attrs.iter().any(|attribute| !attribute.path().is_ident("doc")) => {
                modules.insert([&path[..], &[child.ident.to_string()]].concat(), Module::default());
            }
            Item::Mod(child) => {
                let single = file.with_file_name(format!("{}.rs", child.ident));
                let file = if single.exists() { single } else { single.with_extension("").join("mod.rs") };
                read(&file, [&path[..], &[child.ident.to_string()]].concat(), modules);
            }
            Item::Use(item) => {
                for import in flatten(&item.tree, &[]) {
                    module.exports.insert(import.last().unwrap().clone(), import.clone());
                    module.imports.extend(matches!(item.vis, Visibility::Inherited).then_some(import));
                }
            }
            item => module.visit_item(&item),
        }
    }
    modules.insert(path, module);
}

/// The module that defines what `written` names in `from`.
fn resolve(modules: &BTreeMap<ModulePath, Module>, from: &ModulePath, written: &[String]) -> ModulePath {
    let mut at = from.clone();
    for (index, name) in written.iter().enumerate() {
        let child = [&at[..], std::slice::from_ref(name)].concat();
        match (name.as_str(), modules[&at].exports.get(name)) {
            ("crate", _) => at.clear(),
            ("super", _) => drop(at.pop()),
            ("self", _) => {}
            _ if modules.contains_key(&child) => at = child,
            (_, Some(target)) if target[0] != *name => {
                return resolve(modules, &at, &[target, &written[index + 1..]].concat());
            }
            _ => break,
        }
    }
    at
}

/// For each file, those that it imports.
type Imports = BTreeMap<ModulePath, BTreeSet<ModulePath>>;

fn imports(root: &str) -> Imports {
    let mut modules = BTreeMap::new();
    read(&Path::new(env!("CARGO_MANIFEST_DIR")).join(root), Vec::new(), &mut modules);
    let targets = |(path, module): (&ModulePath, &Module)| {
        let targets = module.imports.iter().map(|import| resolve(&modules, path, import));
        (path.clone(), targets.filter(|target| target != path).collect())
    };
    modules.iter().map(targets).collect()
}

fn reachable<'a>(imports: &'a Imports, from: &'a ModulePath) -> BTreeSet<&'a ModulePath> {
    let mut seen = BTreeSet::new();
    let mut next = vec![from];
    while let Some(file) = next.pop() {
        next.extend(imports[file].iter().filter(|&target| seen.insert(target)));
    }
    seen
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    for root in ["src/lib.rs", "benches/peers/main.rs"] {
        let imports = imports(root);
        assert!(imports.len() > 5);
        let mut circles = Vec::new();
        for (file, targets) in &imports {
            let back = targets.iter().filter(|target| reachable(&imports, target).contains(file));
            circles.extend(back.map(|target| format!("{} -> {}", file.join("/"), target.join("/"))));
        }
        assert!(circles.is_empty(), "{}", circles.join("\n"));
    }
}

#[test]
fn imports_point_down_the_map() {
    let map = include_str!("../../CONTRIBUTING.md");
    let places: Vec<_> =
        map.lines().filter_map(|line| line.strip_prefix("| `src/")?.split(" | ").next()).collect();
    // A folder may have rows for the folders in it.
    let row = |file: &ModulePath| {
        let find = |depth: usize| {
            let path = file.get(..depth)?.join("/");
            let names = [format!("`src/{path}/`"), format!("`src/{path}.rs`")];
            places.iter().position(|place| names.iter().any(|name| format!("`src/{place}").contains(name)))
        };
        find(2).or_else(|| find(1)).unwrap_or_else(|| panic!("the map lacks {file:?}"))
    };
    for (file, targets) in imports("src/lib.rs").iter().filter(|(file, _)| !file.is_empty()) {
        for target in targets {
            assert!(
                row(file) < row(target) || (row(file) == row(target) && file[0] == target[0]),
                "{file:?} imports {target:?}"
            );
        }
    }
}
