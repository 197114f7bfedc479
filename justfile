# Shortcuts only: nothing in the project needs `just`.

# List the recipes
default:
    @just --list

# Run the broker
serve *flags:
    cargo run --release -- serve {{ flags }}

# Watch a session key being granted, used, refused and revoked
demo:
    cargo run --release -- demo

# Start a local chain with a test token and a vault, and serve a broker on them; needs Node 20
chain:
    cargo build
    npm --prefix tests ci --no-audit --no-fund
    node tests/chain/local.mjs

# Run the tests of the rules
quick:
    cargo test --workspace --lib --test model --test chain --test stored
    cargo test --workspace --test it -- keys:: logins:: payments::

# Run the Rust tests
test:
    cargo test --workspace

# Run the tests that need PostgreSQL's server programs
test-postgres:
    cargo test --workspace --test it -- --ignored

# Run the SDK tests and the examples in the docs
test-sdk:
    cargo build
    cd tests && npm ci && npm run sdk

# Run the tests of the vault, deposits, withdrawals and contract wallets
test-chain:
    cargo build
    cd tests && npm ci && npm run chain

# Run the tests of `valetkey mcp`
test-mcp:
    cargo build
    cd tests && npm ci && npm run mcp

# Run every check of the TypeScript and Python clients
test-clients:
    cargo build
    VALETKEY_BIN=target/debug/valetkey clients/check

# Write the clients' wire types and the manual's reference again, from the code
generate:
    cargo build
    python3 clients/generate.py target/debug/valetkey
    python3 clients/reference.py target/debug/valetkey

# Kill the broker at random moments under load
crash-test rounds="1000":
    cargo build --release
    KILL_ROUNDS={{ rounds }} VALETKEY_BIN="$PWD/target/release/valetkey" cargo test --workspace --test it -- kills_at_random --nocapture

# Mix kills, disk faults, wrong clocks and the operator's commands, once for each seed
simulate seeds="0..1000":
    cargo build --release
    SIMULATION_SEEDS={{ seeds }} VALETKEY_BIN="$PWD/target/release/valetkey" cargo test --workspace --test it -- mixed_mishaps --nocapture

# Fuzz each parser; needs nightly Rust and cargo-fuzz
fuzz seconds="600":
    for target in envelope amount limit scope signature; do \
        mkdir -p fuzz/corpus/$target && \
        cargo +nightly fuzz run $target fuzz/corpus/$target fuzz/seeds/$target -- -max_total_time={{ seconds }} || exit; \
    done

# Measure a release build
bench *flags:
    cargo run --release -- bench {{ flags }}

# Measure what a chain costs a transfer, and catching up on deposits
bench-chain *flags:
    cargo build --release
    npm --prefix tests ci --no-audit --no-fund
    VALETKEY_BIN="$PWD/target/release/valetkey" node tests/chain/bench.mjs {{ flags }}

# Measure what a transfer costs each client; run test-clients once first
bench-clients:
    cargo build --release
    VALETKEY_BIN="$PWD/target/release/valetkey" npm --prefix clients/typescript run bench
    VALETKEY_BIN="$PWD/target/release/valetkey" clients/python/.venv/bin/python clients/python/tests/bench.py

# Measure what paying by x402 adds to a call; run test-clients once first
bench-shop:
    cargo build --release
    VALETKEY_BIN="$PWD/target/release/valetkey" node tests/shop/bench.mjs

# Measure the wallet page with 1,000 keys; or name a file, for the README's picture
bench-page *picture:
    cargo build --release
    npm --prefix tests ci --no-audit --no-fund
    VALETKEY_BIN="$PWD/target/release/valetkey" node tests/console/bench.mjs {{ picture }}

# Format the Rust code
fmt:
    cargo fmt --all

# Run every check that CI runs
ci:
    .ci/run
