/**
 * The calls that clients make, each saying only what is special about it. Public methods of the
 * {@code *Calls} classes have the signatures of ClientProtocol.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.ops;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
