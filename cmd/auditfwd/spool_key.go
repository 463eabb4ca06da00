package main

import (
	"crypto/ed25519"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/auditfwd/auditfwd/deliver/archive"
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
func addFirstKeyFlag(cmd *cobra.Command) func() ([]ed25519.PublicKey, error) {
	paths := cmd.Flags().StringArray("key", nil, "check the checkpoints with this `file` of keys from \"spool key\"; may be repeated")
	return func() (all []ed25519.PublicKey, _ error) {
		for _, path := range *paths {
			keys, err := archive.ReadKeys(path)
			if err != nil {
				return nil, usageErrorf(`%w; --key takes what "auditfwd spool key" printed`, err)
			}
			all = append(all, keys...)
		}
		return all, nil
	}
}
