/** What the NameNodes of one file system share: membership, the leader, ids and periodic work. */
@NullMarked
package dev.varve.namenode.cluster;

import org.jspecify.annotations.NullMarked;
