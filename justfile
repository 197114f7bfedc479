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

# Run the Rust tests
test:
    cargo test --workspace

# Run the tests that need PostgreSQL's server programs
test-postgres:
    cargo test --workspace --test it -- --ignored

# Run the SDK tests and the examples in the docs
test-sdk:
    cargo build
    cd tests/sdk && npm ci && npm test

# Format the Rust code
fmt:
    cargo fmt --all

# Run every check that CI runs
ci:
    .ci/run
