/**
 * Name, space and storage-type quotas. Start reading at {@link
 * dev.varve.namenode.quota.QuotaTracker}, which is told of each change to the namespace.
 *
 * <p>The limits are attributes of a directory's inode. The usage is in a separate row, the
 * directory's <em>counter</em>, which each write beneath the directory updates in its own
 * transaction. The directories with a counter above an inode are its <em>quota ancestors</em>. A
 * counter is the sum of two parts:
 *
 * <ul>
 *   <li><em>Live usage</em> is the inodes that exist. A deleted tree that is large, or in a
 *       snapshot, stays charged, as a detached tree, until it is purged. A {@code count} job
 *       computes the initial live usage of a large tree.
 *   <li><em>Snapshot usage</em> is what only snapshots hold: deleted inodes, and bytes or replicas
 *       that a file has given up. It is charged to the directories above the inode in the newest
 *       snapshot that holds any of it. A row for each inode records the last charge. To
 *       <em>recharge</em> an inode is to compute its snapshot usage again and apply the difference.
 * </ul>
 *
 * <p>For example, {@code /q} has a quota and a snapshot, which contains a file of 10 bytes with 3
 * replicas. Deleting the file moves one name and 30 bytes from the live usage of {@code /q} to its
 * snapshot usage. After the snapshot is deleted too, the {@code reclaim} job drops the file's undo
 * records and recharges the file, which frees both.
 *
 * <p>Setting a quota or moving a snapshot root can change the charges of many inodes at once. A
 * <em>review</em> is a job that then reads the undo logs of the snapshot roots concerned, and
 * recharges the inodes in them. The <em>quota index</em> has a row for each snapshot root, which
 * lists the quotas that may be charged for its snapshots, so that the other roots are spared most
 * of this work.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.quota;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
