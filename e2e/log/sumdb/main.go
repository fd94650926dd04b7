// Checks checkpoints and proofs, given as JSON on standard input, with Go's own sumdb packages.
package main

import (
	"encoding/json"
	"fmt"
	"log"
	"os"
	"strconv"
	"strings"

	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"
)

type claims struct {
	VerifierKey string
	Checkpoint  string
	Inclusions  []struct {
		Index  int64
		Leaf   string
		Hashes tlog.RecordProof
	}
	Consistencies []struct {
		Checkpoint string
		Hashes     tlog.TreeProof
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// tlog.ParseTree takes only the origin of Go's own database.
func open(signed string, verifier note.Verifier) tlog.Tree {
	lines := strings.Split(must(note.Open([]byte(signed), note.VerifierList(verifier))).Text, "\n")
	return tlog.Tree{N: must(strconv.ParseInt(lines[1], 10, 64)), Hash: must(tlog.ParseHash(lines[2]))}
}

func main() {
	var given claims
	check(json.NewDecoder(os.Stdin).Decode(&given))
	verifier := must(note.NewVerifier(given.VerifierKey))
	tree := open(given.Checkpoint, verifier)
	for _, claim := range given.Inclusions {
		check(tlog.CheckRecord(claim.Hashes, tree.N, tree.Hash, claim.Index, tlog.RecordHash([]byte(claim.Leaf))))
	}
	for _, claim := range given.Consistencies {
		old := open(claim.Checkpoint, verifier)
		check(tlog.CheckTree(claim.Hashes, tree.N, tree.Hash, old.N, old.Hash))
	}
	fmt.Printf("size %d, %d inclusions, %d consistencies\n", tree.N, len(given.Inclusions), len(given.Consistencies))
}
