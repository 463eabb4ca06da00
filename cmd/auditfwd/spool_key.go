package main

import (
	"crypto/ed25519"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/proof"
	"github.com/auditfwd/auditfwd/spool"
)

func newSpoolKeyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "key",
		Short: "Print the first public key of a sealed spool",
		Long: `Key prints the node's id and the public key that "reconcile --key" takes. It stays
the same as the epochs' keys change. Copy it off the node as soon as sealing is on:
a key that is fetched after a break-in proves nothing.`,
		Example: "  auditfwd spool key > edge-01.pub",
	}
	return onSpool(cmd, func(cmd *cobra.Command, t *target, _ []string) error {
		sp, err := spool.OpenReadOnly(t.Spool.Dir)
		if err != nil {
			return err
		}
		key, err := sp.FirstKey()
		if err != nil {
			return err
		} else if key == nil {
			return errors.New("the spool has no key; set seal = true in [spool] and start the forwarder, which makes one")
		}
		der, err := x509.MarshalPKIXPublicKey(key)
		if err != nil {
			return err
		}
		if name := sp.Info().NodeID; name != "" {
			// Outside the block, where every reader of PEM passes over it.
			fmt.Fprintf(cmd.OutOrStdout(), "node_id: %q\n", name)
		}
		return pem.Encode(cmd.OutOrStdout(), &pem.Block{Type: "PUBLIC KEY", Bytes: der})
	})
}

// addFirstKeyFlag adds --key, and returns the function that reads its files. That gives nil without the flag.
func addFirstKeyFlag(cmd *cobra.Command) func() ([]proof.Key, error) {
	paths := cmd.Flags().StringArray("key", nil, "check the checkpoints with this `file` of keys from \"spool key\"; may be repeated")
	return func() (all []proof.Key, _ error) {
		for _, path := range *paths {
			text, err := readTextFile(path)
			if err != nil {
				return nil, usageErrorf("--key: %w", err)
			}
			keys, err := parseFirstKeys(text)
			if err != nil {
				return nil, usageErrorf(`%s: %w; --key takes what "auditfwd spool key" printed`, path, err)
			}
			all = append(all, keys...)
		}
		return all, nil
	}
}

// nodeLine is the name before a key. Quotes are optional, for those who add one by hand.
var nodeLine = regexp.MustCompile(`(?m)^\s*node_id:[ \t]*(.*?)\s*$`)

// parseFirstKeys reads PEM blocks, each of which belongs to the nodes that are named before it.
func parseFirstKeys(text string) (keys []proof.Key, _ error) {
	for _, part := range strings.SplitAfter(text, "-----END PUBLIC KEY-----") {
		block, _ := pem.Decode([]byte(part))
		names := nodeLine.FindAllStringSubmatch(part, -1)
		if block == nil && names == nil && !strings.Contains(part, "-----") {
			continue
		}
		// A PEM decoder passes over what is damaged, and that key would then not be missed.
		if block == nil || strings.Count(part, "--BEGIN") != 1 || strings.Count(part, "--END") != 1 {
			return nil, errors.New("one of its keys cannot be read")
		}
		parsed, _ := x509.ParsePKIXPublicKey(block.Bytes)
		public, ok := parsed.(ed25519.PublicKey)
		if !ok {
			return nil, fmt.Errorf("a PEM block of type %q is not an Ed25519 public key", block.Type)
		}
		if names == nil {
			keys = append(keys, proof.Key{Public: public})
		}
		for _, name := range names {
			id, err := strconv.Unquote(name[1])
			if err != nil {
				id = name[1]
			}
			keys = append(keys, proof.Key{Public: public, NodeID: id})
		}
	}
	if keys == nil {
		return nil, errors.New("there is no PEM public key")
	}
	return keys, nil
}
