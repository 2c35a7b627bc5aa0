// Package login is the beginning of a connection, on both sides: Accept and
// Client for the handshake with a client, Dial and Server for logging in to
// PostgreSQL.
//
// Everything here blocks, so it runs in a goroutine and never in an actor's
// handler. Nothing here logs, and no error holds a password.
package login
