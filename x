#!/usr/bin/env bash
# The one script for working in a checkout. Each command first sets up whatever is missing.
set -euo pipefail

usage() {
  cat >&2 <<'END'
usage: ./x demo                      convert the sample PDFs
       ./x test [FILTER...]          run the tests, or only the matching end-to-end ones
       ./x lint                      run the formatters' checks, the linters, the type checkers and the licence check
       ./x conformance CASES.jsonl   run conformance cases under every tuning
       ./x simulate [SEED [COUNT]]   run the scheduler's simulator
       ./x bench [NAME...]           run benchmarks beside their peers
       ./x dist                      make the release archive and the SDKs' packages
       ./x build                     build target/release/rayorch-host and every guest
END
  exit 2
}

caller=$PWD
cd "$(dirname "$0")"
host=target/release/rayorch-host
# Cargo merges features over whatever it is asked to build, so asking for the whole workspace every
# time keeps wasmtime from being compiled twice. Without its default feature, the engine does not
# depend on the standard plugins.
workspace=(--release --locked --workspace --no-default-features)
guest=(--profile guest --target-dir ../target/guests)

wasm_target() {
  [ -d "$(rustc --print target-libdir --target wasm32-wasip2)" ] ||
    rustup target add wasm32-wasip2 ||
    tests/tools/install-wasm-target
}

build_host() {
  wasm_target
  cargo build "${workspace[@]}" "$@" >&2
}

build() {
  build_host --bins
  (cd plugins && cargo build "${guest[@]}" --locked --target wasm32-wasip2 --workspace --exclude 'std-*' --exclude 'rayorch-*') >&2
}

models() {
  python3 tests/tools/fetch_test_models.py target/test-models >&2
  $host setup >&2
}

demo() {
  build_host --bin rayorch-host
  models
  $host run pdf-to-markdown examples/pdfs -o target/demo --models target/test-models --restart
  echo "The Markdown is in $PWD/target/demo:"
  ls target/demo/*.md
}

run_tests() {
  build
  models
  for install in tests/tools/install-*-tools; do "$install" >&2; done
  if [ $# -gt 0 ]; then
    cargo test "${workspace[@]}" --test e2e -- "$@"
  else
    (cd plugins && CARGO_PROFILE_GUEST_LTO=false cargo test "${guest[@]}" --locked --lib $(native_guest_crates))
    cargo test "${workspace[@]}" --tests --no-fail-fast
    # With default features, as a program that embeds the engine has them.
    cargo test --release --locked --workspace --doc
  fi
}

# The guests that have unit tests. The others are not worth compiling natively.
native_guest_crates() {
  grep -rl --include='*.rs' '#\[test\]' crates std | cut -d/ -f1-2 | sort -u |
    while read -r crate; do sed -n 's/^name = "\(.*\)"/--package=\1/p' "$crate/Cargo.toml" | head -n 1; done
}

lint() {
  wasm_target
  cargo fmt --all --check
  (cd plugins && cargo fmt --all --check)
  cargo clippy --release --locked --workspace --all-targets -- -D warnings
  (cd plugins && cargo clippy "${guest[@]}" --locked --target wasm32-wasip2 --workspace --all-targets -- -D warnings)
  sdk/check
  python3 tests/tools/licences.py >/dev/null
  for check in tests/tools/check-*; do "$check"; done
}

dist() {
  build
  local name
  name=rayorch-host-$($host --version | cut -d' ' -f2)-$(rustc --print host-tuple)
  rm -rf target/dist
  mkdir -p "target/dist/$name"
  cp $host "target/dist/$name"
  git archive HEAD LICENSE README.md docs examples plugins/pipelines wit | tar -x -C "target/dist/$name"
  python3 tests/tools/licences.py >"target/dist/$name/THIRD-PARTY-LICENSES"
  tar -C target/dist -czf "target/dist/$name.tar.gz" "$name"
  sdk/package target/dist >&2
  ls -d "$PWD"/target/dist/*.{tar.gz,crate,whl,tgz}
}

command=${1:-}
shift || usage
case $command in
  build | demo | dist | lint) [ $# -eq 0 ] || usage; "$command" ;;
  test) run_tests "$@" ;;
  conformance | simulate) build; runner=$PWD/target/release/$command; cd "$caller"; "$runner" "$@" ;;
  bench) build; models; tests/tools/apt-install time iproute2 poppler-utils; python3 benches/run.py "$@" ;;
  *) usage ;;
esac
