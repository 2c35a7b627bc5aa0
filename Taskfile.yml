version: "3"

vars:
  VERSION:
    sh: git describe --tags --always --dirty 2>/dev/null || echo dev

tasks:
  default:
    cmd: task --list
    silent: true

  build:
    desc: Build bin/pgbeamd
    env: { CGO_ENABLED: "0" }
    cmd: go build -trimpath -ldflags "-X main.version={{.VERSION}}" -o bin/pgbeamd ./cmd/pgbeamd

  demo:
    desc: Run a throwaway PostgreSQL behind the proxy
    cmd: go run ./cmd/pgbeamd demo {{.CLI_ARGS}}

  test:
    desc: Install what is missing and run the tests (task test -- -race ./wire/...)
    cmd: .ci/test {{.CLI_ARGS}}

  lint:
    desc: Run golangci-lint, with the import rules
    cmd: .ci/lint {{.CLI_ARGS}}

  fuzz:
    desc: Run each fuzz target (task fuzz -- 1m)
    cmd: .ci/fuzz {{.CLI_ARGS}}

  conversations:
    desc: Compare 10,000 generated conversations with PostgreSQL
    cmd: go test -count=1 -timeout 0 -v ./cmd/pgbeamd/e2e/generated -run TestConversations -conversations 10000 {{.CLI_ARGS}}

  soak:
    desc: Run a bank over two regions through 20 minutes of faults (task soak -- -soak 1h -seed 7)
    cmd: go test -count=1 -timeout 0 -v ./cmd/pgbeamd/e2e/soak -soak 20m -seed "$(date +%s)" {{.CLI_ARGS}}

  bench:
    desc: Compare a direct connection, other poolers and pgbeamd
    cmds:
      - .ci/install bench
      - go run ./cmd/pgbeamd/bench {{.CLI_ARGS}}

  package:
    desc: Build static binaries and .deb files into dist/
    cmd: cmd/pgbeamd/packaging/build.sh

  ci:
    desc: Run all that a change must pass
    cmd: .ci/run
