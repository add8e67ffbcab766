/** Work that is too big for one transaction, done as a series of small ones. */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.jobs;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
