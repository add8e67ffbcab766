/**
 * The one way for an operation to say "do this first, then run me again". Start at {@link
 * dev.varve.namenode.prerequisite.Prerequisite}. This package depends on no other.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.prerequisite;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
