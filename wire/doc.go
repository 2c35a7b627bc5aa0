// Package wire is PostgreSQL's message protocol: framing, checked decoding,
// encoding, and the errors that pgbeamd itself reports to clients.
//
// Encoders append to a buffer that the caller owns. Decoders never trust a
// length, and what they return borrows the body that they were given unless
// they say otherwise.
package wire
