version: "2"

run:
  timeout: 15m

formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/pgbeamd/pgbeamd]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - godox
    - misspell
    - nolintlint
    - revive
    - unconvert
    - usestdlibvars
    - wastedassign

  settings:
    # Imports run one way: cmd, actors, cachestore, wire. Tests of any layer may
    # use localpg and localca.
    depguard:
      rules:
        below-cmd:
          list-mode: lax
          files: ["**/actors/**", "**/cachestore/**", "**/wire/**", "!$test"]
          deny:
            - { pkg: github.com/pgbeamd/pgbeamd/cmd, desc: only commands import cmd }
        tests-below-cmd:
          list-mode: lax
          files: ["**/actors/**", "**/cachestore/**", "**/wire/**"]
          allow:
            - github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localca
            - github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg
          deny:
            - { pkg: github.com/pgbeamd/pgbeamd/cmd, desc: tests below cmd import only localca and localpg from it }
        below-actors:
          list-mode: lax
          files: ["**/cachestore/**", "**/wire/**"]
          deny:
            - { pkg: github.com/pgbeamd/pgbeamd/actors, desc: "actors import cachestore and wire, not the reverse" }
            - { pkg: github.com/asynkron/protoactor-go, desc: actors live under actors/ }
        below-cachestore:
          list-mode: lax
          files: ["**/wire/**"]
          deny:
            - { pkg: github.com/pgbeamd/pgbeamd/cachestore, desc: "cachestore imports wire, not the reverse" }
        outside-wire:
          list-mode: lax
          files: ["$all", "!**/wire/**"]
          deny:
            - { pkg: github.com/jackc/pgproto3/v2, desc: "its decoders panic on bad input, so it stays inside wire/" }
        everywhere:
          list-mode: lax
          deny:
            - { pkg: C$, desc: the daemon builds without cgo }
    errcheck:
      exclude-functions:
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
        # These return the error that the test expected.
        - github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig.WantCode
        - (*github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig.Client).Fails
    errorlint:
      # The hot path compares sentinel errors and errno values that are never wrapped.
      comparison: false
    revive:
      rules:
        - name: blank-imports
        - name: error-naming
        - name: indent-error-flow
        - name: package-comments
        - name: receiver-naming
        - name: superfluous-else
        - name: var-naming
        - name: file-length-limit
          arguments: [{ max: 450 }]

  exclusions:
    presets: [std-error-handling]
