name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  test:
    runs-on: ubuntu-latest
    # Debian 12 has Chromium and ngspice's library as plain packages, which `.ci/run` installs.
    container: python:3.11-bookworm
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: mamba-org/setup-micromamba@v2
      - run: .ci/run

  # The branch `mip` holds only the latest packages, for `mpremote mip install github:OWNER/REPOSITORY/rp2@mip`.
  publish-mip:
    needs: test
    if: github.event_name == 'push'
    runs-on: ubuntu-latest
    container: python:3.11-bookworm
    timeout-minutes: 15
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - run: make mip
      - working-directory: build/mip
        env:
          TOKEN: ${{ github.token }}
        run: |
          git init --initial-branch mip
          git add .
          git -c user.name=github-actions -c user.email=github-actions@users.noreply.github.com \
            commit --message "Compile $GITHUB_SHA for mip"
          git push --force "https://x-access-token:$TOKEN@github.com/$GITHUB_REPOSITORY.git" mip
