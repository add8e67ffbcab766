/**
 * Imports the fsimage of an Apache HDFS NameNode, for {@code hdfs namenode -import}. The image is
 * staged in a scratch database, its trees are walked to find where each inode is in each snapshot,
 * and then each inode's rows and undo records are written. Start with {@link
 * dev.varve.namenode.migration.FsImageImporter}.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.migration;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
