/** The NameNode's web server: WebHDFS, fsck, the console, metrics and health. */
@NullMarked
package dev.varve.namenode.http;

import org.jspecify.annotations.NullMarked;
