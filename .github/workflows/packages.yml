name: Packages

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  package:
    name: ${{ matrix.system }}
    runs-on: ${{ matrix.runner }}
    container: ${{ matrix.container }}
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        include:
          # A .deb needs libraries as new as those it was built with, so it is built on the oldest system that it is for.
          - { system: debian, runner: ubuntu-24.04, container: "rust:1-bookworm" }
          - { system: windows, runner: ubuntu-24.04, container: "rust:1-bookworm" }
          - { system: macos, runner: macos-15 }
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - if: matrix.system == 'windows'
        run: rustup target add x86_64-pc-windows-gnu
      - if: matrix.system == 'macos'
        run: rustup update --no-self-update stable && rustup default stable
      - run: ./run package ${{ matrix.system }}
      - uses: actions/upload-artifact@v4
        with:
          name: tactus-${{ matrix.system }}
          path: |
            target/package/*.deb
            target/package/*.zip
          if-no-files-found: error

  start-on-windows:
    needs: package
    if: ${{ !cancelled() }}
    runs-on: windows-2025
    timeout-minutes: 10
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/download-artifact@v4
        with:
          name: tactus-windows
      - name: Hold the demo call
        run: |
          unzip -j ./*.zip
          ./tactus-relay.exe --version
          ./tactus.exe demo --headless --seconds 10 --stats stats
          jq --exit-status --slurp '[.[].remotes[].pictures] | add > 0' stats
