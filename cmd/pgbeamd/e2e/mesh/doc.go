// Package mesh tests the links between running daemons: who may join, how they
// find each other, and what passes between any two of them.
package mesh
