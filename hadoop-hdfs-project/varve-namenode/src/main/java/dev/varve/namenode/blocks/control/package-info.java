/**
 * What all NameNodes switch together: safe mode, the guard on lost history, and the hosts files.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.blocks.control;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
