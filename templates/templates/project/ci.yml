name: CI

on:
  push:
  pull_request:

permissions:
  contents: read

env:
  CHORGEN_VERSION: "{{ version }}"

jobs:
  build:
    runs-on: ubuntu-latest
    strategy:
      matrix:
        project: {{ projects|fmt("{:?}") }}
{%- raw %}
    defaults:
      run:
        shell: bash
        working-directory: ${{ matrix.project }}
    steps:
      - uses: actions/checkout@v4
      - uses: Swatinem/rust-cache@v2
        with:
          workspaces: ${{ matrix.project }}
          key: ${{ env.CHORGEN_VERSION }}-${{ strategy.job-index }}
      # Set the repository variable CHORGEN_GIT to install chorgen from a Git URL instead of the registry.
      - name: Install chorgen
        env:
          CHORGEN_GIT: ${{ vars.CHORGEN_GIT }}
        run: cargo install --locked ${CHORGEN_GIT:+--git "$CHORGEN_GIT"} --version "$CHORGEN_VERSION" chorgen
      - run: chorgen check
      - run: chorgen generate --check
      - run: cargo fmt --check
      - run: cargo clippy --all-targets -- -D warnings
      - run: cargo test
      # A release must not start instances of a version that later builds cannot run.
      - run: chorgen freeze --check
      - name: Build each role's binary
        run: |
          mkdir dist
          cargo build --release --message-format json-render-diagnostics |
            jq -r '.executable // empty' |
            xargs -r -d '\n' cp -t dist
      - uses: actions/upload-artifact@v4
        with:
          name: binaries-${{ strategy.job-index }}
          path: ${{ matrix.project }}/dist
{%- endraw %}
